"""Read a job from a TOML file, a SIESTA run, a structure file, a label or a mapping."""

import os
import re
import reprlib
import sys
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from pydantic import ValidationError

from mpi_tddft.errors import InputError
from mpi_tddft.settings.analysis import AnalysisInput
from mpi_tddft.settings.beam import BeamInput
from mpi_tddft.settings.emitter import EmitterInput
from mpi_tddft.settings.ground_state import GroundStateInput
from mpi_tddft.settings.job import Job
from mpi_tddft.settings.medium import MediumInput
from mpi_tddft.settings.parallel import ParallelInput
from mpi_tddft.settings.particle import AdsorbateInput, CoreInput
from mpi_tddft.settings.raman import RamanInput
from mpi_tddft.settings.response import ResponseInput
from mpi_tddft.settings.states import StatesInput
from mpi_tddft.settings.structure import StructureInput
from mpi_tddft.settings.table import Table
from mpi_tddft.settings.values import DECIMAL_COMMA, LABEL, nearest, plain_words
from mpi_tddft.text import read_text

if TYPE_CHECKING:
    from ase import Atoms

JobLike: TypeAlias = "str | Path | Mapping[str, Any] | Job | Atoms"
TABLES: dict[str, type[Table]] = {
    "structure": StructureInput,
    "ground_state": GroundStateInput,
    "response": ResponseInput,
    "medium": MediumInput,
    "beam": BeamInput,
    "emitter": EmitterInput,
    "raman": RamanInput,
    "states": StatesInput,
    "analysis": AnalysisInput,
    "parallel": ParallelInput,
}
_INNER_TABLES: dict[str, type[Table]] = {"structure.core": CoreInput, "structure.adsorbate": AdsorbateInput}
_SIESTA_OUTPUTS = ("XV", "EIG", "DM", "STRUCT_OUT", "ORB_INDX", "FA", "TSHS")


def load_job(job: JobLike, overrides: Sequence[str] = ()) -> Job:
    """The checked job, after overrides of the form `table.key=value`.

    Paths become absolute. Those in a job file start from its folder, and all others from the working folder.
    """
    folder = None
    if isinstance(job, Job):
        data = job.model_dump(exclude_unset=True)
    elif isinstance(job, Mapping):
        data = _copy(job)
    elif isinstance(job, str | os.PathLike):
        data, folder = _read(job)
    elif "ase" in sys.modules and isinstance(job, sys.modules["ase"].Atoms):  # ASE is slow to import
        data = {"structure": {"atoms": job}}
    else:
        raise InputError(f"a job is a file, a label, ASE's Atoms or a mapping of tables, and not {type(job).__name__}")
    for override in [overrides] if isinstance(overrides, str) else overrides:
        _apply(override, data)
    return check_job(data, folder)


def check_job(tables: Mapping[str, Any], folder: Path | None) -> Job:
    """The job of these tables, whose paths start from `folder`."""
    return _validate(tables, {"folder": folder or "."})


def check_settings(tables: Mapping[str, Any]) -> Job:
    """A job that names no atoms, because its caller holds them: as ASE's `Atoms`, or as a ground state."""
    return _validate(_copy(tables), {"folder": ".", "caller_has_atoms": True})


def _validate(tables: Mapping[str, Any], context: dict[str, Any]) -> Job:
    try:
        return Job.model_validate(tables, context=context)
    except ValidationError as error:
        raise InputError(_explain(error)) from None


def default_name(input: str | Path | Mapping[str, Any] | Job) -> str:
    """The name of the results folder: the label, the shape, the file's stem, or the folder's name for a SIESTA run."""
    if isinstance(input, Job | Mapping):
        job = load_job(input)
        if saved := job.ground_state.saved:
            return (saved.parent if saved.suffix == ".h5" else saved).name + "_response"
        source = job.structure.mackay or job.structure.file or job.ground_state.siesta
        return default_name(source) if source else job.structure.shape or "job"
    if _is_label(input):
        return str(input).upper()
    path = Path(os.path.abspath(os.path.expanduser(input)))
    return (path.parent.name if _is_siesta_run(path) else "") or path.stem


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a TOML file. A syntax error quotes its line."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} nests its lists too deeply to be a job") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n") if place else text.rstrip().split("\n")
        line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip()[:200]
        if comma := DECIMAL_COMMA.match(line.partition("=")[2].strip()):
            hint = f"This looks like a decimal comma: write {comma[0].replace(',', '.')}"
        elif "\\" in line:
            hint = "Write paths with forward slashes"
        else:
            hint = "Text needs straight quotes, true and false are lower case, and a key or table appears once"
        raise InputError(f"{path} is not valid TOML: {error}: `{line}`. {hint}") from None


def _is_label(input: str | Path) -> bool:
    return bool(LABEL.fullmatch(str(input))) and not os.path.isfile(input)


def _is_siesta_run(path: Path) -> bool:
    """An fdf file is a mere geometry if it lists atoms and SIESTA has left nothing beside it."""
    if path.suffix.lower() != ".fdf":
        return False
    from mpi_tddft.siesta.fdf import read_fdf

    try:
        fdf = read_fdf(path)
        label = fdf.string("SystemLabel", "siesta")
    except InputError:  # the reader of runs reports it
        return True
    if not (fdf.block("AtomicCoordinatesAndAtomicSpecies") or fdf.block("Zmatrix")):
        return True
    if any(os.path.lexists(path.parent / f"{label}.{suffix}") for suffix in _SIESTA_OUTPUTS):
        return True
    return any(any(path.parent.glob(pattern)) for pattern in ("*.WFSX", "*.HSX", "*.ion.xml"))


def _read(input: str | Path) -> tuple[dict[str, Any], Path | None]:
    if _is_label(input):
        return {"structure": {"mackay": str(input)}}, None
    path = Path(os.path.expanduser(input))
    if not os.path.isfile(path):
        raise InputError(
            f"{input} {'is a folder' if os.path.isdir(path) else 'does not exist'}. "
            "Give a TOML job, a SIESTA .fdf file, a structure file, or a label such as S4L1"
        )
    if path.suffix.lower() == ".toml":
        return read_toml(path), path.parent
    if _is_siesta_run(path):
        return {"ground_state": {"siesta": path}}, None
    if path.suffix.lower() in (".wfsx", ".hsx", ".eig", ".dm"):
        raise InputError(f"{input} is an output of SIESTA. Give the run's .fdf file, which lies beside it")
    if path.name in ("ground_state.h5", "result.h5"):
        raise InputError(f"{input} is a result. To reuse its ground state, set ground_state.saved in a TOML job")
    return {"structure": {"file": path}}, None


def _copy(data: Mapping[str, Any]) -> dict[str, Any]:
    plain = {key: v.model_dump(exclude_unset=True) if isinstance(v, Table) else v for key, v in data.items()}
    return {key: _copy(value) if isinstance(value, Mapping) else value for key, value in plain.items()}


def _apply(override: str, data: dict[str, Any]) -> None:
    name, equals, text = (part.strip() for part in override.partition("="))
    keys = [key.strip("\"'") for key in name.split(".", 2)]
    if not equals or not name or (len(keys) == 1 and name in TABLES):
        raise InputError(f"cannot read --set {override}. Write table.key=value, such as response.step_eV=0.02")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        value = text
    if len(keys) > 1 and keys[1] in ("file", "siesta", "saved", "pseudopotentials", "ion_files"):
        value = _from_here(value if isinstance(value, str | dict) else text)
    elif keys[1:] == ["adsorbate", "file"]:
        value = _from_here(value)
    elif keys[1:] == ["adsorbate"] and isinstance(value, dict) and "file" in value:
        value["file"] = _from_here(value["file"])
    for key in keys[:-1]:
        data = data.setdefault(key, {})
        if not isinstance(data, dict):
            raise InputError(f"cannot apply --set {override}: {key} is not a table")
    data[keys[-1]] = value


def _from_here(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _from_here(item) for key, item in value.items()}
    return os.path.abspath(os.path.expanduser(value)) if value and isinstance(value, str) else value


def _explain(error: ValidationError) -> str:
    """One message, for the first fault. A misspelt key goes first, since it often causes the others."""
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    keys = [key for key in fault["loc"] if isinstance(key, str) and key != "[key]"]
    if fault["type"] == "extra_forbidden":
        return _unknown(keys)
    message = plain_words(fault["msg"])
    if fault["type"] in ("model_type", "dict_type"):
        message = "it must be a table of keys and values"
    elif fault["type"] == "missing" and isinstance(fault["loc"][-1], str):
        return f"{'.'.join(keys)} is missing. Add it"
    elif fault["type"] == "too_short":
        message = "it must not be empty"
    if not keys:
        return message
    if isinstance(fault["input"], dict) or fault["loc"][-1] == "[key]":
        return f"{'.'.join(keys)}: {message}"
    return f"{'.'.join(keys)} = {reprlib.repr(fault['input'])}: {message}"


def _unknown(keys: list[str]) -> str:
    if inner := _INNER_TABLES.get(".".join(keys[:-1])):
        return f"unknown key {'.'.join(keys)}. The keys of {keys[-2]} are {', '.join(inner.model_fields)}"
    word, table = keys[-1], keys[0] if len(keys) > 1 else None
    homes = {key: name for name, model in TABLES.items() for key in model.model_fields}
    own = TABLES[table].model_fields if table else TABLES
    near = nearest(word, [*homes, *own])
    if near is None:
        hint = f"The {'keys of ' + table if table else 'tables'} are {', '.join(own)}"
    elif near in own:
        hint = f"Did you mean {table + '.' if table else ''}{near}?"
    else:
        hint = f"Did you mean {homes[near]}.{near}?"
    return f"unknown key {'.'.join(keys)}. {hint}"
