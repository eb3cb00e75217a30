"""Sorting the states of a SIESTA run into irreps, and finding how much symmetry a ground state really has."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.ground_state.siesta import SiestaRun
from mpi_tddft.ground_state.state import EMPTY, GroundState, Rows, System, find_fermi_level
from mpi_tddft.ground_state.storage import Scattered
from mpi_tddft.orbitals.two_centre import TwoCentre
from mpi_tddft.parallel.team import Team
from mpi_tddft.structure.point_group import no_symmetry, subgroups
from mpi_tddft.structure.symmetry import Symmetry
from mpi_tddft.units import HARTREE_EV

log = logging.getLogger("mpi_tddft")

_LEVEL_SHIFT = 0.002 / HARTREE_EV
"""How far symmetrizing may move a level up to `_WATCHED` above the Fermi level."""
_WATCHED = 10 / HARTREE_EV
_STREAM = 128
"""States read at a time."""
_ASYMMETRY = 4e-3
_NEAR_FERMI = 3 / HARTREE_EV


@dataclass(frozen=True)
class _Turned:
    """The run's states in the symmetry frame, from some state on."""

    run: SiestaRun
    system: System
    first: int = 0

    def __getitem__(self, states: slice) -> Array:
        vectors_na = self.run.states(self.first + states.start, self.first + states.stop)
        return vectors_na @ self.system.orbitals.basis.rotation(self.system.symmetry.rotation_xx).T


def _sort_into(irrep: int, run: SiestaRun, system: System) -> tuple[Array, Array]:
    """With Y the irrep's part of all states, YᵀY is S⁻¹ and YᵀEY is S⁻¹HS⁻¹ there. Neither S nor H is needed."""
    size = system.orbitals.sizes_q[irrep]
    inverse_ab, weighted_ab = np.zeros((size, size)), np.zeros((size, size))
    if size == 0:
        return np.zeros(0), inverse_ab
    adapting = system.orbitals.basis.rotation(system.symmetry.rotation_xx).T @ system.orbitals.matrices_q[irrep]
    for start in range(0, len(run.energies_n), _STREAM):
        states = slice(start, min(start + _STREAM, len(run.energies_n)))
        part_na = run.states(states.start, states.stop) @ adapting
        inverse_ab += part_na.T @ part_na
        weighted_ab += part_na.T @ (part_na * run.energies_n[states, None])
    try:
        energies_n, duals_an = eigh(weighted_ab, inverse_ab)
    except np.linalg.LinAlgError:
        return np.full(size, np.inf), inverse_ab
    return energies_n, (duals_an.T @ inverse_ab).astype(np.float32)


def from_siesta(run: SiestaRun, of_positions: Symmetry, team: Team) -> Scattered:
    """The ground state in the largest group that its positions and its levels both have."""
    fermi_level = find_fermi_level(run.energies_n, run.electrons, run.temperature)
    watched_n = run.energies_n < fermi_level + _WATCHED
    groups = subgroups(of_positions)
    held: dict[int, tuple[Rows, range]]
    for symmetry in groups:
        system, order = System(run.structure, run.species, run.kinds_c, symmetry), len(symmetry.signs_sx)
        if order == 1:
            own = team.span(len(run.energies_n))
            energies_q, held = [run.energies_n], {0: (_Turned(run, system, own.start), range(own.start, own.stop))}
            break
        solved = {q: _sort_into(q, run, system) for q in range(team.rank, order, team.size)}
        levels = {q: part[q] for part in team.collect({q: pair[0] for q, pair in solved.items()}) for q in part}
        energies_q = [levels[q] for q in range(order)]
        held = {q: (vectors_na, range(len(vectors_na))) for q, (_, vectors_na) in solved.items()}
        if np.abs(np.sort(np.concatenate(energies_q)) - run.energies_n)[watched_n].max() < _LEVEL_SHIFT:
            break
    if symmetry is not groups[0]:
        log.info("The states have less symmetry than the positions, so a group of %d operations is used", order)
    fermi_level = find_fermi_level(np.concatenate(energies_q), run.electrons, run.temperature)
    state = GroundState(
        run.structure,
        run.species,
        run.kinds_c,
        symmetry,
        functional=run.functional,
        temperature=run.temperature,
        fermi_level=fermi_level,
        energies_q=tuple(energies_q),
        vectors_q=(),
    )
    return Scattered(state, held)


def without_symmetry(state: GroundState, team: Team) -> Scattered:
    """The same states in the group of one element."""
    energies_n = np.concatenate(state.energies_q)
    order = np.argsort(energies_n, kind="stable")
    own = team.span(len(order))
    place_n = np.argsort(order) - own.start
    vectors_na = np.empty((own.stop - own.start, len(order)), np.float32)
    for q, places in enumerate(np.split(place_n, np.cumsum(state.orbitals.sizes_q)[:-1])):
        mine = np.flatnonzero((places >= 0) & (places < len(vectors_na)))
        if len(mine):
            vectors_na[places[mine]] = state.vectors_q[q][mine[0] : mine[-1] + 1] @ state.orbitals.matrices_q[q].T
    symmetry = subgroups(state.symmetry)[-1]
    plain = replace(state, symmetry=symmetry, energies_q=(energies_n[order],), vectors_q=())
    return Scattered(plain, {0: (vectors_na, range(own.start, own.stop))})


def check_orthonormal(run: SiestaRun) -> None:
    """Refuse states that are not orthonormal for the run's own positions and orbitals."""
    system = System(run.structure, run.species, run.kinds_c, no_symmetry(run.structure.positions_cx))
    radials_t, size = system.orbitals.basis.radials_t, system.orbitals.basis.size
    overlap_e = system.pairs.tabulate(lambda one, two: TwoCentre(radials_t[one], radials_t[two], "overlap"))
    filled = max(1, min(size, int(run.electrons / 2)))
    vectors_na = np.concatenate([run.states(n, n + 1) for n in np.unique(np.linspace(0, filled - 1, 48).astype(int))])
    rows_of = [slice(start, min(start + 256, size)) for start in range(0, size, 256)]
    gram_nn = sum(vectors_na[:, rows] @ system.pairs.fold(overlap_e, 0, 0, rows) @ vectors_na.T for rows in rows_of)
    error = np.abs(gram_nn - np.eye(len(vectors_na))).max()
    if not error < 5e-3:
        raise InputError(
            f"the states of {run.sources[0]} are not orthonormal for its positions and orbitals (off by {error:.2g}). "
            "The WFSX or HSX comes from another run, or the cell is so small that periodic images overlap. "
            "Run SIESTA again in a clean folder"
        )


def with_true_point_group(state: GroundState, team: Team) -> GroundState:
    """Keep the operations of the point group that the states near the Fermi level obey.

    Those commute with a smooth function of the Hamiltonian, which is tried on one random vector.
    """
    symmetry, basis = state.symmetry, state.orbitals.basis
    turns = [basis.rotation(*pair) for pair in zip(symmetry.point_group_oxx, symmetry.point_images_oc, strict=True)]
    trial_a = np.random.default_rng(0).standard_normal(basis.size)
    trials_oa = np.array([turn @ trial_a for turn in turns])
    images_oa = np.zeros_like(trials_oa)
    for q, (energies_n, matrix) in enumerate(zip(state.energies_q, state.orbitals.matrices_q, strict=True)):
        heights_n = (energies_n - state.fermi_level) / _NEAR_FERMI
        weights_n = np.exp(-4 * heights_n.clip(min=0) ** 2) * (1 + np.exp(heights_n.clip(max=0)))
        states = team.span(int(np.sum(weights_n > EMPTY)))
        vectors_na = state.vectors_q[q][states]
        images_oa += ((trials_oa @ matrix @ vectors_na.T) * weights_n[states]) @ vectors_na @ matrix.T
    team.sum(images_oa)
    errors_o = [np.linalg.norm(turn @ images_oa[0] - image_a) for turn, image_a in zip(turns, images_oa, strict=True)]
    kept_o = np.array(errors_o) <= _ASYMMETRY * np.linalg.norm(images_oa[0])
    if kept_o.all():
        return state
    cut = replace(
        symmetry, point_group_oxx=symmetry.point_group_oxx[kept_o], point_images_oc=symmetry.point_images_oc[kept_o]
    )
    return replace(state, symmetry=cut)
