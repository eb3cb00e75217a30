"""The cases of a study: defaults merged, products expanded, and each job checked."""

import re
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi_tddft.errors import InputError
from mpi_tddft.ground_state.storage import ground_state_file
from mpi_tddft.job.identity import ground_state_identity, job_identity
from mpi_tddft.settings.job import Job
from mpi_tddft.settings.reading import TABLES, check_job, default_name
from mpi_tddft.settings.values import LABEL, nearest
from mpi_tddft.study.sweeps import Choices, combinations, has_key, with_key

LINKS = ("strain_from", "cutout_of", "ground_state_of")
PREVIOUS = "previous"
_RESERVED = (PREVIOUS, "export", "figures", "table.csv", "table.md")
FILE_NAME = re.compile(r"\w[\w+.-]{0,99}", re.ASCII)


@dataclass(frozen=True, eq=False)
class Case:
    """One job of a study. A case with a `link` takes its geometry or its ground state from `parent`."""

    index: int
    name: str
    job: Job
    """As if it stood alone: on the ideal particle, or with the parent's structure and ground-state settings."""
    link: str | None = None
    parent: "Case | None" = None
    on_request: bool = False
    """Whether it runs only when its index is given."""
    swept: tuple[str, ...] = ()
    """The keys of its product, such as `structure.alloy.Au`."""

    @property
    def geometry(self) -> str:
        """How the positions came about."""
        if self.parent and self.link == "ground_state_of":
            return self.parent.geometry
        if self.job.structure.relax:
            return "relaxed"
        if self.link:
            return "cutout" if self.link == "cutout_of" else "scaled"
        return "ideal" if self.job.structure.mackay or self.job.structure.shape else "given"

    def identity(self) -> str:
        """A fingerprint of the case's own settings. Where a relaxation starts is no part of it."""
        job, origin = self.job, ""
        if self.parent and (self.link == "ground_state_of" or not job.structure.relax):
            origin = f"{self.link} {self.parent.name} "
        if self.link == "ground_state_of":
            return job_identity(job, origin)
        saved = job.ground_state.saved
        sources = job.ground_state.siesta, saved and ground_state_file(saved)
        return job_identity(job, origin + ground_state_identity(job, filter(None, sources)))


def check_keys(table: Mapping[str, Any], known: tuple[str, ...]) -> None:
    """Refuse a misspelt or misplaced key."""
    for key in table:
        if key not in known:
            near = nearest(key, known)
            hint = f"Did you mean {near}?" if near else f"The keys are {', '.join(known)}"
            raise InputError(f"unknown key {key}. {hint}")


def job_tables(data: Any, name: str, others: tuple[str, ...] = ()) -> dict[str, Any]:
    """The tables of a job in `data`, which may hold the keys `others` too."""
    if not isinstance(data, dict):
        raise InputError(f"{name} must be a table of keys and values")
    check_keys(data, (*TABLES, *others))
    for table in TABLES:
        if not isinstance(data.get(table, {}), dict):
            raise InputError(f"{table} must be a table of keys and values, such as {table}.KEY = VALUE")
    return {table: data[table] for table in TABLES if table in data}


def read_cases(entries: list[Any], defaults: dict[str, Any], folder: Path) -> tuple[Case, ...]:
    """The cases of the `[[case]]` entries, in order. Paths start from `folder`."""
    cases: dict[str, Case] = {}
    for number, entry in enumerate(entries, 1):
        try:
            job_tables(entry, "a case", ("name", "product", "on_request", *LINKS))
            for choices in combinations(job_tables(entry.get("product", {}), "product")):
                case = _case(entry, choices, defaults, cases, folder)
                cases[case.name] = case
        except InputError as error:
            name = entry.get("name") if isinstance(entry, dict) else None
            title = f" ({name[:100]})" if isinstance(name, str) and name.isprintable() else ""
            raise InputError(f"[[case]] {number}{title}: {error}") from None
    return tuple(cases.values())


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    return {table: base.get(table, {}) | changes.get(table, {}) for table in TABLES}


def _word(value: Any) -> str:
    if isinstance(value, list):
        return "_".join(map(_word, value)) or "none"
    text = str(value).lower() if isinstance(value, bool) else Path(value).stem if "/" in str(value) else str(value)
    return re.sub(r"[^\w+.-]+", "_", text, flags=re.ASCII).strip("_")


def _filled(entry: dict[str, Any], key: str, choices: Choices) -> str:
    """The text of `key`, with each {placeholder} replaced by the value that the product gives it."""
    if not isinstance(text := entry[key], str):
        raise InputError(f"{key} = {reprlib.repr(text)}: it must be the name of a case, in quotes")
    for path, value in choices.items():
        for start in range(len(path)):  # {Au}, {alloy.Au} or {structure.alloy.Au}
            text = text.replace("{" + ".".join(path[start:]) + "}", _word(value))
    if unknown := re.search(r"\{[\w.]*\}", text):
        raise InputError(f"{key} holds {unknown[0]}, which is no key of this case's product. Correct or remove it")
    return text


def _case(
    entry: dict[str, Any],
    choices: Choices,
    defaults: dict[str, Any],
    earlier: dict[str, Case],
    folder: Path,
) -> Case:
    own = _merged(entry, {})
    for path, value in choices.items():
        if has_key(own, path):
            raise InputError(f"{'.'.join(path)} is set both in the case and in its product. Keep one of them")
        table, key, *inner = path
        if inner:  # the other keys of an inner table, such as the element of a core, stay
            own[table].setdefault(key, defaults.get(table, {}).get(key, {}))
        own = with_key(own, path, value)
    links = [key for key in LINKS if key in entry]
    if len(links) > 1:
        raise InputError(f"{' and '.join(links)} each give the atoms. Keep one of them")
    link = links[0] if links else None
    parent = _parent(link, _filled(entry, link, choices), earlier) if link else None
    tables = _merged(defaults, own)
    if parent and link == "ground_state_of":
        for table in ("structure", "ground_state"):
            for key in own[table]:
                hint = ". To change the kernel, set response.kernel" if key == "xc" else ""
                raise InputError(f"{table}.{key} has no effect, because {link} decides it. Remove it{hint}")
            tables[table] = parent.job.model_dump(exclude_unset=True).get(table, {})
    elif link == "cutout_of" and "relax" not in own["structure"]:
        tables["structure"]["relax"] = False
    job = check_job(tables, folder)
    if parent and link != "ground_state_of":
        _check_model(str(link), job, parent)

    if "name" in entry:
        name = _filled(entry, "name", choices)
    else:
        stem = parent.name if parent and link == "ground_state_of" else _word(default_name(job))
        named = ("mackay", "shape", "file", "siesta", "saved")
        words = [_word(value) for path, value in choices.items() if path[1] not in named]
        name = "_".join([stem, *["cutout"] * (link == "cutout_of"), *words])
    if not FILE_NAME.fullmatch(name) or name.lower() in _RESERVED:
        raise InputError(
            f"{reprlib.repr(name)} cannot name a case's folder. Set name to at most 100 of A-Z, a-z, 0-9 and _ + . -, "
            f"and none of {', '.join(_RESERVED)}"
        )
    if name.lower() in map(str.lower, earlier):
        raise InputError(f"two cases are named {name}. Set another name; in a product, put {{KEY}} in it for each key")
    on_request = entry.get("on_request", False)
    if not isinstance(on_request, bool):
        raise InputError(f"on_request = {reprlib.repr(on_request)}: it must be true or false")
    on_request |= bool(parent and parent.on_request)
    return Case(len(earlier) + 1, name, job, link, parent, on_request, tuple(map(".".join, choices)))


def _parent(link: str, name: str, earlier: dict[str, Case]) -> Case:
    if name == PREVIOUS and earlier:
        return next(reversed(earlier.values()))
    if name not in earlier:
        near = nearest(name, earlier)
        hint = f"Did you mean {near}?" if near else "Put that case before this one"
        raise InputError(f"{link} = {reprlib.repr(name)} names no earlier case. {hint}")
    return earlier[name]


def size_and_layers(job: Job) -> tuple[int, int] | None:
    """The n and k of a Mackay particle SnLk."""
    match = LABEL.fullmatch(job.structure.mackay or "")
    return (int(match[1]), int(match[2])) if match else None


def _check_model(link: str, job: Job, parent: Case) -> None:
    own, theirs = size_and_layers(job), size_and_layers(parent.job)
    if not own or not theirs:
        raise InputError(f"{link} works between Mackay particles. Set structure.mackay here and in {parent.name}")
    if job.structure.is_modified or parent.job.structure.is_modified:
        raise InputError(
            f"{link} works between plain Mackay particles, with no core, alloy, facing, dimer or adsorbate"
        )
    if parent.geometry == "ideal":
        raise InputError(f"{parent.name} is ideal, so {link} has no effect. Remove it, or relax {parent.name}")
    same_element = job.structure.element == parent.job.structure.element
    same_lattice = job.structure.lattice_constant_A == parent.job.structure.lattice_constant_A
    if link == "cutout_of" and not (own[0] == theirs[0] and own[1] <= theirs[1] and same_element and same_lattice):
        raise InputError(
            f"{job.structure.mackay} cannot be cut from {parent.name}. A cutout needs the same size, element and "
            "lattice constant, and no more layers: use strain_from otherwise"
        )
