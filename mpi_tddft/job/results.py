"""The result of a job, and `result.h5`, which holds all of it."""

import json
import math
import platform
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpi_tddft import records
from mpi_tddft.files import atomic, create_hdf5, open_hdf5
from mpi_tddft.observables.densities import InducedField
from mpi_tddft.observables.listed import OBSERVABLES, Listing
from mpi_tddft.observables.observable import Finding, View
from mpi_tddft.observables.partials import PartialSpectra
from mpi_tddft.observables.spectrum import Spectrum
from mpi_tddft.observables.transitions import TransitionMap
from mpi_tddft.settings.job import Job
from mpi_tddft.structure.model import Structure

FORMAT_VERSION = 2
"""Format 1 lacks the spin of the structure, and its `input` has a charge of zero where the job set none."""
_PACKAGES = ("mpi-tddft", "numpy", "scipy", "numba", "h5py", "ase", "pyscf", "mpi4py", "petsc4py", "slepc4py")

_STRUCTURE_UNITS = {"positions_cx": "bohr", "moments_c": "Bohr magneton"}


def _with_listed_fields(kind: Any) -> Any:
    """Give a class a field for each observable that it does not name itself."""
    for listing in OBSERVABLES:
        if listing.name not in kind.__annotations__:
            kind.__annotations__[listing.name] = Any
            setattr(kind, listing.name, () if listing.several else None)
    return kind


@dataclass(frozen=True, eq=False)
@_with_listed_fields
class Result:
    """All that a job gives, with a field for each observable. `spectrum` is None for a ground state alone."""

    job: Job
    structure: Structure
    spectrum: Spectrum | None
    partials: PartialSpectra = field(default_factory=PartialSpectra)
    summary: dict[str, Any] = field(default_factory=dict)
    maps: tuple[TransitionMap, ...] = ()
    fields: tuple[InducedField, ...] = ()
    orbitals: tuple[Finding, ...] = ()
    state_pictures: tuple[Finding, ...] = ()

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __post_init__(self) -> None:
        object.__setattr__(self, "partials", PartialSpectra(self.partials))

    @property
    def converged(self) -> bool:
        return bool(self.summary.get("converged", True) and (self.spectrum is None or self.spectrum.converged))

    def findings(self, *listings: Listing) -> Iterator[Finding]:
        """Those of some observables, or of all."""
        for listing in listings or OBSERVABLES:
            found = getattr(self, listing.name)
            yield from found if listing.several else [] if found is None else [found]

    def findings_summary(self) -> dict[str, Any]:
        """The entries of `summary.json` that the findings give: a table for each, or a list of tables."""
        entries = {}
        for listing in OBSERVABLES:
            if tables := [table for finding in self.findings(listing) if (table := finding.summary())]:
                entries[listing.name] = tables if listing.several else tables[0]
        return plain(entries)

    def with_findings(self, **findings: Any) -> "Result":
        """With these fields in place of its own, and their entries in the summary."""
        changed = replace(self, **findings)
        return replace(changed, summary=self.summary | changed.findings_summary())

    def view(self, name: str) -> View:
        return View(
            name, self.structure, self.spectrum, self.summary, self.converged, levels=self.levels, states=self.states
        )


def versions() -> dict[str, str]:
    """The versions of Python and of the installed packages that shape a result."""
    found = {"python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def write_result(result: Result, folder: str | Path) -> None:
    """Write every output file, each one atomically."""
    folder = Path(folder)
    began = time.perf_counter()
    for finding in result.findings():
        finding.write(folder, result.view(folder.resolve().name))
    if result.fields:  # their cubes are the only files that take long
        result.summary["writing_seconds"] = round(time.perf_counter() - began, 3)
    write_hdf5(result, folder / "result.h5")
    with atomic(folder / "summary.json") as path:
        path.write_text(_summary_text(result) + "\n", encoding="utf-8")


def load(folder: str | Path) -> Result:
    """The result in a results folder, or in a `result.h5` file."""
    path = Path(folder) if Path(folder).is_file() else Path(folder, "result.h5")
    with open_hdf5(path, "result", FORMAT_VERSION) as file:
        tables = records.read_json(file["input"])
        if file.attrs["format_version"] == 1 and tables["structure"].get("charge") == 0:
            del tables["structure"]["charge"]
        found: dict[str, Any] = {"spectrum": None}
        for listing in (listing for listing in OBSERVABLES if listing.name in file):
            restore = listing.observable.finding.restore
            group = file[listing.name]
            several = (restore(group[str(number)]) for number in range(len(group)))
            found[listing.name] = tuple(several) if listing.several else restore(group)
        structure = records.restore(Structure, file["structure"])
        return Result(Job.model_validate(tables), structure, summary=records.read_json(file["summary"]), **found)


def plain(value: Any) -> Any:
    """Strict JSON has neither NumPy types nor NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _summary_text(result: Result) -> str:
    return json.dumps(plain(result.summary | {"converged": result.converged}), indent=2)


def write_hdf5(result: Result, path: Path) -> None:
    with create_hdf5(path, "result", FORMAT_VERSION) as file:
        file.attrs["converged"] = result.converged
        records.put_json(file, "input", json.dumps(result.job.model_dump(), default=str, indent=2))
        records.put_json(file, "summary", _summary_text(result))
        records.put_json(file, "versions", json.dumps(versions()))
        records.store(result.structure, file.create_group("structure"), _STRUCTURE_UNITS)
        for listing in OBSERVABLES:
            if listing.several:
                file.create_group(listing.name)
            for number, finding in enumerate(result.findings(listing)):
                finding.store(file.create_group(f"{listing.name}/{number}" if listing.several else listing.name))
