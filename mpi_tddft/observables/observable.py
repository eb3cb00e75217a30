"""What an observable is: a way from a ground state, and its response to some drives, to a finding.

It names the observers that it needs. Each group of ranks `read`s what it has solved, and the readings of all groups are
then `assemble`d. A finding is frozen data in the user's frame and units, which knows its files and its pictures.
`listed.py` names the observable, and so makes it known to the job, the plan, `analyze` and `plot`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import h5py
import numpy as np

from mpi_tddft import records
from mpi_tddft.arrays import Array
from mpi_tddft.drives.light import Perturbation
from mpi_tddft.export import write_csv
from mpi_tddft.footprint import Footprint
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.plots.figures import Figure
from mpi_tddft.plots.scales import PLAIN, Scales
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.problem import Sector, Solution
from mpi_tddft.structure.model import Structure

if TYPE_CHECKING:
    from mpi_tddft.observables.levels import Levels
    from mpi_tddft.observables.spectrum import Spectrum
    from mpi_tddft.observables.states import States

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
    levels: "Levels | None" = None
    states: "States | None" = None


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
    HAS_MEAN: ClassVar[bool] = False
    """Whether the means of its fields over the frames of a trajectory make sense. If not, frames are refused."""

    @property
    def suffix(self) -> str:
        """What its files' names end in, where a run has several findings of its kind."""
        return ""

    def tables(self) -> dict[str, dict[str, Array]]:
        """The columns of each CSV file, by its stem."""
        return {}

    def summary(self) -> Any:
        """What `summary.json` holds under the name of its field: a table, or one number."""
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


@dataclass(frozen=True, eq=False)
class Reading:
    """What an observable took from one task."""

    irrep: int
    drives: range
    energies_w: Array
    value: Any
    converged: bool


class Observable:
    """An observable overrides `read` and `assemble`, and whatever else it needs."""

    finding: ClassVar[type[Finding]]
    perturbation: ClassVar[type[Perturbation] | None] = None
    """Whose response it reads. Without one it needs the ground state alone."""
    reads_states = False
    """Whether it reads excited states instead; see `searches.py`."""
    stage = ""
    """The stage under which `assemble` is timed, if it takes long."""
    collective = False
    """Whether all ranks take part in `assemble`."""
    needs_true_states = False
    """Whether the noise of merged states would show in it."""
    odd_in_time = False
    """Whether its observers are, as a magnetic dipole is. Their amplitudes are then γ / 2Δ."""

    def __init__(self, job: Job, state: GroundState, detailed_eV: list[float]) -> None:
        self.job = job
        self.state = state
        self.detailed_eV = detailed_eV
        """The energies at which it needs the induced density itself."""
        self.summary: dict[str, Any] = {}
        """What `assemble` adds to `summary.json` beside its finding. `notes` are shown with those of the job."""

    @staticmethod
    def without_repeats(job: Job) -> Job:
        """For `analyze`: the job without the costly work for what a finished run has already."""
        return job

    @staticmethod
    def demands(job: Job, system: System) -> tuple[int, int]:
        """For the plan: its observers for each drive, and its products with χ0 for each drive and frequency."""
        return 0, 0

    @staticmethod
    def footprint(job: Job, system: System) -> Footprint | None:
        """For the plan: what `assemble` takes on rank 0, if that is much."""
        return None

    def observers(self, sector: Sector) -> Iterator[Array]:
        """Blocks [operator, pair] of the amplitudes of the operators whose response it needs at every energy."""
        return iter(())

    def read(self, sector: Sector, solution: Solution) -> Any:
        """On all ranks of a group, whose first rank's value is kept. The solution has only these observers."""
        raise NotImplementedError

    def assemble(self, readings: list[Reading], world: Team) -> Any:
        """The finding, or a tuple of them. Only rank 0 has readings, and only its value is kept."""
        raise NotImplementedError

    def detailed(self, sector: Sector) -> list[int]:
        """Where its energies lie among the sector's."""
        return np.flatnonzero(np.isin(sector.energies_w, self.detailed_eV)).tolist()

    def on_spectrum(self, readings: list[Reading], values: list[Array], energies_w: Array | None = None) -> Array:
        """The sum of an array [energy, ...] from each reading, at the energies of the spectrum or at those given."""
        energies_w = self.job.response.energies_eV() if energies_w is None else energies_w
        total_w = np.zeros((len(energies_w), *values[0].shape[1:]), values[0].dtype)
        for reading, values_w in zip(readings, values, strict=True):
            total_w[np.isin(energies_w, reading.energies_w)] += values_w[np.isin(reading.energies_w, energies_w)]
        return total_w


class OfSeries(Observable):
    """Its finding takes several geometries, so the job makes it from their results. One geometry gives none."""

    def assemble(self, readings: list[Reading], world: Team) -> None:
        return None
