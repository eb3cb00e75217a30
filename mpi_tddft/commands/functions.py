"""The stages of a job as public functions. Structures are ASE's `Atoms`, in Å."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from ase import Atoms

from mpi_tddft.errors import InputError
from mpi_tddft.ground_state import storage
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.job.ground import ground_state
from mpi_tddft.job.particle import with_groups_of
from mpi_tddft.job.pipeline import Underway, finish, run, running
from mpi_tddft.job.results import Result
from mpi_tddft.job.source import job_structure, read_source
from mpi_tddft.parallel.launch import world
from mpi_tddft.plan.layout import Layout, check_groups
from mpi_tddft.settings.analysis import AnalysisInput
from mpi_tddft.settings.raman import RamanInput
from mpi_tddft.settings.reading import JobLike, check_settings, load_job
from mpi_tddft.settings.response import ResponseInput
from mpi_tddft.settings.states import StatesInput
from mpi_tddft.structure import ghosts as ghost_sites
from mpi_tddft.structure import mackay as icosahedra
from mpi_tddft.structure import spacing
from mpi_tddft.structure.files import from_atoms, to_atoms
from mpi_tddft.units import BOHR_A


def mackay(
    label: str,
    element: str = "Ag",
    *,
    lattice_constant_A: float | Literal["auto"] = 4.0,
    ghosts: bool = True,
    charge: float = 0,
) -> Atoms:
    """The outer k layers of the n-layer icosahedron, for a label SnLk, with the arrays `ghost` and `layer`."""
    is_default = lattice_constant_A == spacing.SILVER_A
    length_A = spacing.lattice_constant_A(element.strip().capitalize(), lattice_constant_A, is_default)
    return to_atoms(icosahedra.mackay(label, element, length_A / BOHR_A, ghosts, charge))


def build(job: JobLike, *, overrides: Sequence[str] = ()) -> Atoms:
    """The centres of anything that `run` takes, before any relaxation. Nothing is computed."""
    return to_atoms(job_structure(load_job(job, overrides)))


def add_ghosts(atoms: Atoms) -> Atoms:
    """New atoms with a layer of ghosts over the surface and in cavities, unless they have ghosts already."""
    return to_atoms(ghost_sites.add_ghosts(from_atoms(atoms)))


def compute_ground_state(
    job: JobLike, output: str | Path | None = None, *, overrides: Sequence[str] = (), overwrite: bool = False
) -> GroundState:
    """The ground state of anything that `run` takes. With `output`, which several ranks need, it is saved there."""
    job = load_job(job, overrides)
    if job.structure.frames:
        raise InputError("structure.frames has a ground state for each frame. Call run, or give a file of one frame")
    job = job.model_copy(update={"response": ResponseInput(enabled=False), "analysis": AnalysisInput()})
    job = job.model_copy(update={"raman": RamanInput(), "states": StatesInput()})
    team = world()
    if output is not None or team.size > 1:
        run(job, output, overwrite=overwrite)
        assert output is not None
        saved = job.ground_state.saved
        return load_ground_state(saved if saved and not Path(output, "ground_state.h5").exists() else output)
    with running(job, team) as (watch, _):
        return ground_state(job, read_source(job, team), None, watch, team)[0]


def load_ground_state(path: str | Path) -> GroundState:
    """The ground state in a results folder, or in a `ground_state.h5`. The file must stay while the state is used."""
    return storage.load_ground_state(storage.ground_state_file(Path(path).absolute()))


def compute_response(
    state: GroundState,
    *,
    analysis: Mapping[str, Any] | None = None,
    parallel: Mapping[str, Any] | None = None,
    medium: Mapping[str, Any] | None = None,
    beam: Mapping[str, Any] | None = None,
    emitter: Mapping[str, Any] | None = None,
    states: Mapping[str, Any] | None = None,
    **response: Any,
) -> Result:
    """The spectrum of a ground state, in memory. The keywords are the keys of a job's `response` table."""
    if not isinstance(state, GroundState):
        raise InputError("compute_response needs a ground state. Get one from compute_ground_state, or call run")
    tables = {"analysis": analysis, "parallel": parallel, "medium": medium, "beam": beam}
    tables |= {"emitter": emitter, "states": states}
    job = check_settings({"response": response} | {name: keys or {} for name, keys in tables.items()})
    job = with_groups_of(state.structure, job)
    team = world()
    check_groups(job, team.size)
    groups = 1 if job.parallel.groups == "auto" else job.parallel.groups
    with running(job, team) as (watch, threads):
        return finish(Underway(job, team, Layout(team.size, groups, threads), watch), state, "", {})
