"""Spinors of a system without magnetization, as quaternions of real orbitals.

With the units e_0 = 1 and e_k = -iσ_k, which multiply as quaternions do, the two columns of

    ψ = c_0 e_0 + c_1 e_1 + c_2 e_2 + c_3 e_3

are a Kramers pair, and the c_k are real functions. So a *level* holds two electrons, as it does without the coupling,
and its density is Σ c_k². Any Hamiltonian that is even in time is a quaternion too, and acts from the left:

    H = H_0 e_0 + Σ H_k e_k          H_0 real and symmetric, H_k real and antisymmetric

Each e_k turns as the rotation R_k about its axis does. So where c_0 lies in the irrep q, c_k lies in q × R_k, and the
point group is kept (Saue and Jensen, J. Chem. Phys. 111, 6211).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.adapted import Adapted
from mpi_tddft.symmetry.frame import Symmetry
from mpi_tddft.symmetry.irreps import irrep_of, product_irreps

Components = list[tuple[int, slice]]
"""The real functions that make up a state: the irrep of each, and where it lies in the state's vector."""

UNITS = range(4)
SIGNS = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, -1, -1, 1], [1, 1, -1, -1]])
"""e_j e_k = SIGNS[j, k] e_(j xor k)."""


def unit_irreps(symmetry: Symmetry, irrep: int) -> list[int]:
    """An irrep, then its products with the rotations about x, y and z."""
    rotations_sx = symmetry.signs_sx * symmetry.signs_sx.prod(axis=1, keepdims=True)
    products_q = product_irreps(symmetry, irrep)
    return [irrep, *(products_q[irrep_of(symmetry, signs_s)] for signs_s in rotations_sx.T)]


def spinor_irreps(symmetry: Symmetry) -> list[list[int]]:
    """The irreps of c_0 to c_3 in each block of levels: even and odd ones with an inversion, and else one block."""
    by_first = [unit_irreps(symmetry, irrep) for irrep in range(len(symmetry.signs_sx))]
    return [irreps for irreps in by_first if irreps[0] == min(irreps)]


@dataclass(frozen=True, eq=False)
class SpinorBlock:
    """The levels of one symmetry. A level's vector holds c_0 to c_3 in a row, each in its irrep's adapted orbitals."""

    orbitals: Adapted
    irreps: list[int]

    @cached_property
    def parts(self) -> list[slice]:
        """Where each c_k lies in a vector."""
        bounds = np.cumsum([0, *self.orbitals.sizes_q[self.irreps]]).tolist()
        return [slice(bounds[k], bounds[k + 1]) for k in UNITS]

    @property
    def components(self) -> Components:
        return list(zip(self.irreps, self.parts, strict=True))

    @property
    def size(self) -> int:
        """The length of a vector."""
        return self.parts[-1].stop

    @property
    def phases(self) -> list[int]:
        """The k for which ψ e_k has the same symmetry as ψ. It is the same Kramers pair, so it is no new level."""
        return [k for k in UNITS if self.irreps[k] == self.irreps[0]]

    @property
    def levels(self) -> int:
        return self.size // len(self.phases)

    def times_unit(self, vectors_na: Array, k: int) -> Array:
        """ψ e_k, whose first component lies in `irreps[k]`."""
        return np.concatenate([int(SIGNS[j ^ k, k]) * vectors_na[..., self.parts[j ^ k]] for j in UNITS], axis=-1)

    def rows(self, operator: Callable[[int, int, int, slice], Array | float], rows: slice) -> Array:
        """Some rows of the real symmetric matrix by which H acts on a vector. It has each level once for each phase.

        `operator(k, left, right, rows)` gives rows of H_k between the adapted orbitals of two irreps.
        """
        rows_ab = np.zeros((rows.stop - rows.start, self.size))
        for j, part in enumerate(self.parts):
            first, last = max(part.start, rows.start), min(part.stop, rows.stop)
            for k in UNITS if first < last else ():
                own = slice(first - part.start, last - part.start)
                block_ab = operator(j ^ k, self.irreps[j], self.irreps[k], own)
                rows_ab[first - rows.start : last - rows.start, self.parts[k]] = SIGNS[j ^ k, k] * block_ab
        return rows_ab


def spinor_blocks(orbitals: Adapted) -> list[SpinorBlock]:
    return [SpinorBlock(orbitals, irreps) for irreps in spinor_irreps(orbitals.symmetry)]
