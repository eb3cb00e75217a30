"""What a finding is: frozen data in the user's frame and units, which knows its files, pictures and summary."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import h5py

from mpi_tddft import records
from mpi_tddft.arrays import Array
from mpi_tddft.export import write_csv
from mpi_tddft.plots.figures import Figure
from mpi_tddft.plots.scales import PLAIN, Scales
from mpi_tddft.structure.model import Structure

if TYPE_CHECKING:
    from mpi_tddft.observables.spectrum import Spectrum

ENERGY_TAG = r"[-+.e\d]+eV"
"""Matches any `energy_tag`."""


def energy_tag(energy_eV: float) -> str:
    """An energy as part of a file name."""
    return f"{energy_eV:.10g}eV"


@dataclass(frozen=True, eq=False)
class View:
    """What a finding's files and pictures may show of the rest of its result."""

    name: str
    structure: Structure
    spectrum: "Spectrum | None"
    summary: Mapping[str, Any]
    converged: bool
    scales: Scales = PLAIN


class Finding:
    """Its fields are numbers, text, arrays, or mappings from names to arrays of one shape."""

    STEMS: ClassVar[str]
    """A pattern for the names of its tables and pictures, without their suffixes."""
    UNITS: ClassVar[Mapping[str, str]] = {}
    """Of its arrays."""
    PICTURES: ClassVar[Mapping[str, str]] = {}
    """The kinds that `draw` knows, each with what to do if a run lacks it."""
    MEASURED: ClassVar[str] = ""
    """The kind of measurement that its pictures can show beside it."""

    @property
    def suffix(self) -> str:
        """What its files' names end in, where a run has several findings of its kind."""
        return ""

    def tables(self) -> dict[str, dict[str, Array]]:
        """The columns of each CSV file, by its stem."""
        return {}

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds under the name of its field."""
        return {}

    def remarks(self) -> dict[str, str]:
        """Titles and lines for the end of a run."""
        return {}

    def draw(self, kind: str, view: View) -> Figure | None:
        """None where there is nothing to show."""
        raise NotImplementedError

    def write(self, folder: Path, view: View) -> None:
        for stem, columns in self.tables().items():
            write_csv(folder / f"{stem}.csv", columns, view.converged)

    def store(self, group: h5py.Group) -> None:
        records.store(self, group, self.UNITS)

    @classmethod
    def restore(cls, group: h5py.Group) -> Self:
        return records.restore(cls, group)
