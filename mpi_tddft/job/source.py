"""Reading all that a job names, before anything is computed or written."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mpi_tddft.ground_state.spin import Spin
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.ground_state.storage import ground_state_file, load_ground_state
from mpi_tddft.job.cautions import repeat_warnings
from mpi_tddft.job.facts import system_facts
from mpi_tddft.job.geometry import read_centres
from mpi_tddft.job.identity import ground_state_identity
from mpi_tddft.job.particle import with_groups_of
from mpi_tddft.job.species import build_system
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.plan.sizes import Sizes, count_sizes
from mpi_tddft.settings.job import Job
from mpi_tddft.siesta.run import SiestaRun, read_siesta
from mpi_tddft.siesta.states import check_orthonormal
from mpi_tddft.structure.model import Structure
from mpi_tddft.symmetry.point_group import find_symmetry, no_symmetry


@dataclass(frozen=True, eq=False)
class Source:
    """Where the ground state will come from: a SIESTA run, a saved state, or else the built-in engine."""

    job: Job
    """With the settings that follow the elements filled in, and the groups that the structure names."""
    system: System
    """With the symmetry of the positions, which a SIESTA run's states may lack."""
    identity: str
    files: tuple[Path, ...]
    siesta: SiestaRun | None = None
    saved: GroundState | None = None
    charge_source: str = "the ground state"
    channels: int = 1
    """Of spin."""
    frames: dict[int, Structure] = field(default_factory=dict)
    """Those of a trajectory, by their numbers. `system` is then the first."""

    @property
    def facts(self) -> dict[str, Any]:
        """The formula, the charge with its source, and the electrons."""
        return system_facts(self.system) | {"charge_source": self.charge_source}

    def sizes(self) -> Sizes:
        """What the plan needs to know."""
        state = self.saved or self.siesta
        return count_sizes(self.job, self.system, self.channels, state.functional if state else None)


def read_source(job: Job, team: Team) -> Source:
    """Raises InputError, on every rank, for whatever is wrong with the input."""
    settings, run, saved = job.ground_state, None, None
    files: tuple[Path, ...] = ()
    frames: dict[int, Structure] = {}
    if settings.siesta:
        run = read_siesta(settings.siesta)
        check_orthonormal(run, team)
        positions_cx, files = run.structure.positions_cx, run.sources
        symmetry = find_symmetry(positions_cx, run.kinds_c) if job.structure.symmetry else no_symmetry(positions_cx)
        system = System(run.structure, run.species, run.kinds_c, symmetry)
        charge_source, channels = settings.siesta.name, run.channels
    elif settings.saved:
        files = (ground_state_file(settings.saved),)
        system = saved = load_ground_state(files[0])
        charge_source, channels = "the saved ground state", saved.channels
        team.on_first(lambda: repeat_warnings(files[0].parent, "input", "ground_state"))
    else:
        centres = team.on_first(lambda: read_centres(job.structure))
        charge_source, frames = centres.charge_source, centres.frames
        system = team.on_first(lambda: build_system(centres.structure, settings, job.structure.symmetry))
        spin = Spin.of(system.structure, settings)
        spin.check(system)
        channels, job = spin.channels, _with_mesh_of(system, job)
    identity = team.on_first(lambda: ground_state_identity(job, files))
    job = with_groups_of(system.structure, job)
    return Source(job, system, identity, (*files, *job.structure.files), run, saved, charge_source, channels, frames)


def _with_mesh_of(system: System, job: Job) -> Job:
    """Where hard elements raise an unset cutoff, the fingerprint and the stored input hold the raised one."""
    cutoff = job.ground_state.mesh_cutoff(system.species)
    if cutoff == job.ground_state.mesh_cutoff_Ry:
        return job
    return job.model_copy(update={"ground_state": job.ground_state.model_copy(update={"mesh_cutoff_Ry": cutoff})})


def job_structure(job: Job) -> Structure:
    """The centres that the job gives, before any relaxation."""
    if job.ground_state.siesta:
        return read_siesta(job.ground_state.siesta).structure
    if job.ground_state.saved:
        return load_ground_state(ground_state_file(job.ground_state.saved)).structure
    return read_centres(job.structure).structure
