"""The magnetic dipole between the states of electron-hole pairs, in a form that does not depend on the origin.

Moving the origin by d takes d × ∇ from r × ∇. A rotatory strength would not change if ∇ were the velocity

    v_pq = [r, H]_pq = (E_q - E_p) r_pq

but a finite basis and a nonlocal pseudopotential leave a difference W = v - ∇. The magnetic dipole therefore takes

    r × ∇ + (r × W - W × r) / 2

with the products as sums over all states p. A shift now takes d × v, whose response along a field's own direction is
the antisymmetric part of α, and so zero. The sums only enter the correction: r × ∇ itself has its exact integrals.

The magnetic dipole of spinors also has their spin: L + σ = -i (r × ∇ - e), with the units e of `orbitals/spinors.py`.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.blocks import PairBlock, StateList, pair_blocks, states_in
from mpi_tddft.chi0.operators import OrbitalOperators
from mpi_tddft.chi0.transitions import Transitions
from mpi_tddft.footprint import Footprint
from mpi_tddft.ground_state.state import PANEL, GroundState, panels
from mpi_tddft.orbitals.origin import nuclear_centre
from mpi_tddft.orbitals.pair_operators import moving_blocks, overlap_blocks, position_blocks, tabulate_pairs
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.symmetry.irreps import axis_irreps, product_irreps


def moving_amplitudes(transitions: Transitions, own_p: Array, origin_x: Array, operators: Sequence[int]) -> Array:
    """γ / 2Δ of some of the six components of r × ∇ and ∇, which are odd in time. The origin is in the frame."""
    state = transitions.state
    operators_ve = tabulate_pairs(state.pairs, own_p, partial(moving_blocks, origin_x), 6)[list(operators)]
    operators_vue = np.repeat(operators_ve[:, None], state.channels, axis=1)
    amplitudes_vt = transitions.amplitudes(operators_vue, transpose_sign=-1)
    if state.spin_orbit:
        along_vx = np.eye(6, 3, dtype=np.float32)[list(operators)]
        overlap_e = tabulate_pairs(state.pairs, own_p, overlap_blocks, 1)[0]
        amplitudes_vt -= transitions.magnetic.amplitudes(along_vx[:, :, None] * overlap_e)
    return amplitudes_vt / (2 * transitions.gaps_t)


def invariant_amplitudes(transitions: Transitions, own_p: Array, axes: Sequence[int]) -> Array:
    """γ / 2Δ of the corrected r × ∇, for the axes of one irrep of a chiral group."""
    state = transitions.state
    centre_x = nuclear_centre(state)
    correction = _Correction(state, centre_x, transitions.team)
    sources_t, targets_t = transitions.of_states(np.arange(sum(map(len, state.energies_q)), dtype=np.int32))
    turn_t = transitions.turn_t
    elements_xt = np.zeros((len(axes), len(sources_t)), np.float32)
    for block in pair_blocks(state, axis_irreps(state.symmetry)[axes[0]]):
        own_n = np.flatnonzero(np.isin(block.sources.numbers_n, sources_t))
        for run in panels(int(np.ptp(own_n)) + 1 if len(own_n) else 0):
            sources = block.sources.part(slice(own_n[0] + run.start, own_n[0] + run.stop))
            inside_t = (sources_t >= sources.numbers_n[0]) & (sources_t <= sources.numbers_n[-1])
            i_t = sources_t[inside_t] - sources.numbers_n[0]
            j_t = (targets_t[inside_t] - block.targets.numbers_n[0]) * len(block.targets.turns) + turn_t[inside_t]
            elements_xt[:, inside_t] = correction.elements(PairBlock(sources, block.targets), axes)[:, i_t, j_t]
    filled_t, empty_t = transitions.of_states(np.concatenate(state.occupations_q))
    scale_t = np.sqrt((filled_t - empty_t) / (2 * transitions.gaps_t)).astype(np.float32)
    return moving_amplitudes(transitions, own_p, centre_x, axes) + scale_t * elements_xt


def invariant_footprint(system: System) -> Footprint:
    """Six pair vectors, and a dozen panels of states. The sums take 25 N³ flops without symmetry, at 50 GFLOP/s."""
    largest = float(max(system.block_widths))
    passing = 4 * (6 * system.pairs.size + 12 * min(PANEL, largest) * largest)
    return Footprint(passing=passing, seconds=0.5e-9 * len(system.block_widths) * largest**3)


class _Correction:
    """(r × W - W × r)_ia / 2 = Σ_p [(E_i + E_a - 2 E_p) r_ip × r_pa + ∇_ip × r_pa - r_ip × ∇_pa] / 2."""

    def __init__(self, state: GroundState, origin_x: Array, team: Team) -> None:
        self._state = state
        self._position = OrbitalOperators(state, partial(position_blocks, origin_x), 3, team)
        self._gradient = OrbitalOperators(state, lambda *some: moving_blocks(origin_x, *some)[3:], 3, team, -1)

    def _through_all_states(self, sources: StateList, y: int) -> tuple[int, Array, Array]:
        """The irrep of the states p, Σ r_ip <p| and Σ [(E_i - 2 E_p) r_ip + ∇_ip] <p|, for the component y."""
        state = self._state
        irrep = product_irreps(state.symmetry, axis_irreps(state.symmetry)[y])[sources.irrep]
        middle = states_in(state, sources.channel, irrep)
        vectors_ia = sources.vectors(slice(0, len(sources)))
        position_ib = self._position.apply(y, vectors_ia, sources.irrep, irrep)
        gradient_ib = self._gradient.apply(y, vectors_ia, sources.irrep, irrep)
        moved_ib = np.zeros_like(position_ib)
        weighted_ib = np.zeros_like(position_ib)
        for run in panels(len(middle)):
            vectors_nb = middle.vectors(run)
            position_in = position_ib @ vectors_nb.T
            energies_in = (sources.energies_n[:, None] - 2 * middle.energies_n[run]).astype(np.float32)
            moved_ib += position_in @ vectors_nb
            weighted_ib += (energies_in * position_in + gradient_ib @ vectors_nb.T) @ vectors_nb
        return irrep, moved_ib, weighted_ib

    def elements(self, block: PairBlock, axes: Sequence[int]) -> Array:
        """[axis, source, target]."""
        sources, targets = block.sources, block.targets
        shape = len(axes), len(sources), targets.width
        by_energy_xib = np.zeros(shape, np.float32)  # the part that E_a multiplies
        rest_xib = np.zeros(shape, np.float32)
        for y in range(3):
            irrep, moved_ib, weighted_ib = self._through_all_states(sources, y)
            for place, x in enumerate(axes):
                if x == y:
                    continue
                z = 3 - x - y
                half = 0.5 if y == (x + 1) % 3 else -0.5
                by_energy_xib[place] += half * self._position.apply(z, moved_ib, irrep, targets.irrep)
                rest_xib[place] += half * self._position.apply(z, weighted_ib, irrep, targets.irrep)
                rest_xib[place] -= half * self._gradient.apply(z, moved_ib, irrep, targets.irrep)
        elements_xij = np.empty((len(axes), len(sources), len(targets)), np.float32)
        for run in panels(len(targets)):
            vectors_bj = targets.vectors(run).T
            elements_xij[:, :, run] = (by_energy_xib @ vectors_bj) * targets.energies_n[run] + rest_xib @ vectors_bj
        return elements_xij
