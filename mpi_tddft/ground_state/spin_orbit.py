"""The spin-orbit part of the pseudopotentials. It does not depend on the electrons.

With L = -i r × ∇, S = σ/2, and the units e_k = -iσ_k of `orbitals/spinors.py`,

    Σ |p> ξ L·S <p| = Σ_k H_k e_k          H_k = Σ |p> (ξ/2) <p|(r × ∇)_k|p'> <p'|

where p and p' are harmonics of one radial projector, and r is taken from its atom.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.sparse import block_diag, csr_array

from mpi_tddft.arrays import Array
from mpi_tddft.ground_state.projections import Projections, Tables
from mpi_tddft.orbitals.basis import labels
from mpi_tddft.orbitals.pair_operators import generators
from mpi_tddft.orbitals.species import Species
from mpi_tddft.orbitals.spinors import SIGNS, UNITS, SpinorBlock
from mpi_tddft.orbitals.system import System

Filled = Iterable[tuple[SpinorBlock, Array, Array]]
"""Some vectors of each of some blocks, with the electrons in them."""


def _couplings(species: Species) -> Array:
    """(ξ/2) r × ∇ between an atom's projectors, as [x, projector, projector]."""
    radial_b, harmonic_b = labels(species.projectors)
    halves_bb = (radial_b[:, None] == radial_b) * np.array(species.spin_orbit_energies)[radial_b] / 2
    return generators(max(one.l for one in species.projectors))[:, harmonic_b[:, None], harmonic_b] * halves_bb


class SpinOrbit:
    """Of one geometry. Every rank holds the overlaps of all atoms' projectors, which are few beside the states."""

    def __init__(self, system: System, tables: Tables) -> None:
        self._system = system
        coupled_y = [any(species.spin_orbit_energies or ()) for species in system.species]
        self._atoms = [Projections(system, tables, c) for c, kind in enumerate(system.kinds_c) if coupled_y[kind]]
        self._starts = np.cumsum([0, *(len(one.overlaps_ba) for one in self._atoms)])
        values = np.concatenate([np.zeros(0), *(one.overlaps_ba.ravel() for one in self._atoms)])
        rows = [one.orbitals_a for one in self._atoms for _ in one.overlaps_ba]
        pattern = np.concatenate([np.zeros(0, int), *rows]), np.cumsum([0, *map(len, rows)])
        overlaps_ba = csr_array((values, *pattern), (len(rows), system.orbitals.basis.size))
        self._overlaps_q = [overlaps_ba @ matrix for matrix in system.orbitals.matrices_q]
        by_atom = [_couplings(one.species) for one in self._atoms]
        self._couplings_x = [
            block_diag([csr_array((0, 0)), *(csr_array(one_xbb[x]) for one_xbb in by_atom)], "csr") for x in range(3)
        ]

    def rows(self, k: int, left: int, right: int, rows: slice) -> Array | float:
        """Of H_k, between the adapted orbitals of two irreps."""
        if k == 0:
            return 0.0
        coupled_ba = self._couplings_x[k - 1] @ self._overlaps_q[right]
        return self._overlaps_q[left][:, rows].T.toarray() @ coupled_ba.toarray()

    def _acting(self, filled: Filled) -> Iterator[tuple[int, Array, Array]]:
        """For each component c_j, its irrep, its vectors, and f (ξ L·S <p|ψ>)_j as [projector, state]."""
        for block, vectors_na, weights_n in filled:
            projected = [self._overlaps_q[irrep] @ vectors_na[:, part].T for irrep, part in block.components]
            for j, (irrep, part) in enumerate(block.components):
                terms = (SIGNS[k, j ^ k] * (self._couplings_x[k - 1] @ projected[j ^ k]) for k in UNITS[1:])
                yield irrep, vectors_na[:, part], sum(terms) * weights_n

    def energy(self, filled: Filled) -> float:
        parts = self._acting(filled)
        return sum(float(np.vdot(self._overlaps_q[irrep] @ own_na.T, acted_bn)) for irrep, own_na, acted_bn in parts)

    def forces(self, filled: Filled) -> Array:
        """Before the group's average. The derivative of the energy by <p|a> is 2 Σ f (ξ L·S <p|ψ>) · C_a."""
        system = self._system
        placed = zip(self._atoms, self._starts, strict=False)
        distinct = [(one, start) for one, start in placed if one.atom in system.distinct_atoms]
        weights = [np.zeros(one.overlaps_ba.shape) for one, _ in distinct]
        for irrep, own_na, acted_bn in self._acting(filled):
            whole_an = system.orbitals.matrices_q[irrep] @ own_na.T
            for (one, start), weights_ba in zip(distinct, weights, strict=True):
                weights_ba += acted_bn[start : start + len(weights_ba)] @ whole_an[one.orbitals_a].T
        forces_cx = np.zeros(system.symmetry.positions_cx.shape)
        for (one, _), weights_ba in zip(distinct, weights, strict=True):
            one.add_forces(2 * system.symmetry.orbit_sizes_c[one.atom] * weights_ba, forces_cx)
        return forces_cx
