"""The ground state of a SIESTA run, in the largest group that it has, and the checks of its states."""

import logging

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.ground_state.filling import Filling
from mpi_tddft.ground_state.state import GroundState, panels
from mpi_tddft.ground_state.storage import Scattered
from mpi_tddft.orbitals.spinors import Components
from mpi_tddft.orbitals.system import System
from mpi_tddft.orbitals.two_centre import TwoCentre
from mpi_tddft.parallel.team import ALONE, Team
from mpi_tddft.siesta.blocks import SortedStates, split_into_irreps
from mpi_tddft.siesta.kramers_pairs import split_into_kramers_pairs
from mpi_tddft.siesta.outputs import ONE_RUN
from mpi_tddft.siesta.run import SiestaRun
from mpi_tddft.symmetry.frame import Symmetry
from mpi_tddft.symmetry.point_group import no_symmetry, subgroups
from mpi_tddft.units import HARTREE_EV

log = logging.getLogger("mpi_tddft")

_LEVEL_SHIFT = 0.002 / HARTREE_EV
"""How far symmetrizing may move a level up to `_WATCHED` above the Fermi level."""
_WATCHED = 10 / HARTREE_EV
_TRUSTED_RANGE = 1.0
"""Farther above the Fermi level than this, in hartree, the levels of a single-precision HSX file can be noisy."""
_SAMPLES = 48
"""Occupied states of a block whose overlaps are checked."""
_OVERLAP_ERROR = 5e-3
"""This leaves room for the tails of orbitals that reach a periodic image."""


def from_siesta(run: SiestaRun, of_positions: Symmetry, team: Team) -> Scattered:
    """The ground state in the largest group that its positions and its levels both have."""
    blocks = _in_largest_group(run, of_positions, team)
    filling = Filling.of(blocks.by_channel, run.electrons, run.temperature, run.found.spin.moment)
    state = GroundState(
        run.structure,
        run.species,
        run.kinds_c,
        blocks.system.symmetry,
        functional=run.functional,
        temperature=run.temperature,
        fermi_level=filling.fermi_level,
        energies_q=tuple(blocks.energies_q),
        vectors_q=(),
        channels=run.channels,
        fermi_splitting=filling.fermi_splitting,
    )
    if not run.found.wfsx_u:
        _refuse_overlap_error(run, max(team.collect(_held_overlap_error(blocks, state, team))))
    return Scattered(state, blocks.held)


def _in_largest_group(run: SiestaRun, of_positions: Symmetry, team: Team) -> SortedStates:
    def split(symmetry: Symmetry) -> SortedStates:
        system = System(run.structure, run.species, run.kinds_c, symmetry)
        return (split_into_kramers_pairs if system.spin_orbit else split_into_irreps)(run, system, team)

    groups, listed_un = subgroups(of_positions), _listed_levels(run)
    blocks = split(groups[0])
    symmetric = len(groups[0].signs_sx) > 1
    # Levels that match SIESTA's own show both the symmetry and a finished SCF, and spare the whole diagonalization.
    if symmetric and listed_un is not None and _shift(run, blocks, listed_un) < _LEVEL_SHIFT:
        return blocks
    whole = split(groups[-1]) if symmetric else blocks
    if not run.found.wfsx_u:
        _check_hsx_levels(run, whole.energies_un)
    first_shift = _shift(run, blocks, whole.energies_un)
    if first_shift < _LEVEL_SHIFT:
        return blocks
    for symmetry in groups:
        if len(symmetry.signs_sx) < len(groups[0].signs_sx):
            blocks = whole if symmetry is groups[-1] else split(symmetry)
            if _shift(run, blocks, whole.energies_un) < _LEVEL_SHIFT:
                break
    log.info(
        "The states have less symmetry than the positions, whose %d operations would move a level by %.0f meV. "
        "A group of %d is used",
        len(of_positions.point_group_oxx),
        1000 * HARTREE_EV * first_shift,
        len(blocks.system.symmetry.signs_sx),
    )
    return blocks


def _listed_levels(run: SiestaRun) -> Array | None:
    """Those that SIESTA wrote, if it did."""
    if run.found.wfsx_u:
        return np.array([wfsx.energies_n for wfsx in run.found.wfsx_u])
    return run.found.eig.energies_un if run.found.eig else None


def _shift(run: SiestaRun, blocks: SortedStates, true_un: Array) -> float:
    """The largest error of a watched level. It is infinite where the true levels do not reach that far."""
    listed = true_un.shape[1]
    if listed > len(run.signs_a) or true_un.size * 2 / run.channels <= run.electrons:
        return np.inf
    filling = Filling.of([[true_n] for true_n in true_un], run.electrons, run.temperature, run.found.spin.moment)
    largest = 0.0
    for channel, errors_n in enumerate(blocks.energies_un[:, :listed] - true_un):
        watched_n = filling.heights_q[channel] < _WATCHED
        if (watched_n.all() and listed < len(run.signs_a)) or not np.isfinite(errors_n).all():
            return np.inf
        errors_n = errors_n - run.found.spin.offset(errors_n, channel)
        largest = max(largest, np.abs(errors_n[watched_n]).max(initial=0))
    return largest


def _check_hsx_levels(run: SiestaRun, energies_un: Array) -> None:
    hsx, eig = run.found.hsx, run.found.eig
    if hsx is None or eig is None:
        return
    for channel, (energies_n, listed_n) in enumerate(zip(energies_un, eig.energies_un, strict=True)):
        count = min(len(energies_n), len(listed_n))
        offset = run.found.spin.offset(energies_n[:count] - listed_n[:count], channel)
        if not eig.agrees(energies_n - offset, channel, _TRUSTED_RANGE):
            raise InputError(
                f"{hsx.path} was written before the SCF ended, or is from another run: its levels differ from those "
                f"in {eig.path.name}. {ONE_RUN} with `COOP.Write true`"
            )


def check_orthonormal(run: SiestaRun, team: Team = ALONE) -> None:
    """Refuse a WFSX file whose states are not orthonormal for the run's own positions and orbitals.

    The states of an HSX file do not exist yet, and `from_siesta` checks them.
    """
    if not run.found.wfsx_u:
        return
    system = System(run.structure, run.species, run.kinds_c, no_symmetry(run.structure.positions_cx))
    overlap_e, sample = _overlap(system, team), _sample(max(1, int(run.electrons / 2)))

    def read() -> list[Array]:
        return [np.concatenate([run.states(n, n + 1, channel) for n in sample]) for channel in range(run.channels)]

    size = len(run.signs_a)
    components = [(0, slice(k * size, (k + 1) * size)) for k in range(run.found.wfsx_u[0].units)]
    for vectors_na in team.on_first(read):
        _refuse_overlap_error(run, team.share(_overlap_error(system, overlap_e, components, vectors_na, team)))


def _held_overlap_error(blocks: SortedStates, state: GroundState, team: Team) -> float:
    """Among the occupied states that this rank holds."""
    overlap_e, largest = _overlap(blocks.system, team), 0.0
    for q, (vectors_na, states) in blocks.held.items():
        if occupied := np.count_nonzero(state.filling.heights_q[q][states] < 5 * state.temperature):
            sample_na = np.concatenate([vectors_na[n : n + 1] for n in _sample(int(occupied))])
            largest = max(largest, _overlap_error(blocks.system, overlap_e, state.components(q), sample_na, ALONE))
    return largest


def _sample(count: int) -> Array:
    return np.unique(np.linspace(0, count - 1, _SAMPLES).astype(int))


def _overlap(system: System, team: Team) -> Array:
    pairs, radials_y = system.pairs, system.orbitals.basis.radials_y
    own_e = pairs.tabulate(lambda one, two: TwoCentre(radials_y[one], radials_y[two], "overlap"), team.span(pairs.size))
    return team.join(own_e)


def _overlap_error(system: System, overlap_e: Array, components: Components, vectors_na: Array, team: Team) -> float:
    """The largest element of ⟨n|n'⟩ − δ, with the overlap of our own integrals. The team shares out its rows."""
    gram_nn = np.zeros((len(vectors_na),) * 2)
    for irrep, part in components:
        part_na = vectors_na[:, part]
        own = team.span(part_na.shape[1])
        for run in panels(own.stop - own.start):
            rows = slice(own.start + run.start, own.start + run.stop)
            gram_nn += part_na[:, rows] @ system.pairs.fold(overlap_e, irrep, irrep, rows) @ part_na.T
    return float(np.abs(team.sum(gram_nn) - np.eye(len(gram_nn))).max())


def _refuse_overlap_error(run: SiestaRun, error: float) -> None:
    if error < _OVERLAP_ERROR:
        return
    geometry = run.found.geometry
    cause = (
        f"{geometry.path.name} may be one step past them: copy {geometry.path.stem}.STRUCT_OUT beside the fdf"
        if geometry.ahead
        else "The WFSX or HSX comes from another run, or the cell is so small that periodic images overlap. "
        "Run SIESTA again in a clean folder"
    )
    raise InputError(
        f"the states of {run.sources[0]} are not orthonormal for its positions and orbitals (off by {error:.2g}). "
        + cause
    )
