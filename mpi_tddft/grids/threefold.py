"""The threefold axis x → y → z of cubic and icosahedral particles, which maps the mesh onto itself.

A totally symmetric field then needs only the third of the mesh where x is the largest coordinate.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.grids.mesh import Mesh, mirror_operations
from mpi_tddft.orbitals import harmonics
from mpi_tddft.orbitals.pairs import Pairs
from mpi_tddft.symmetry.frame import Symmetry

_TURN_XX = np.roll(np.eye(3), 1, axis=0)
_EXACT = 1e-6
"""In bohr, and for the elements of a matrix. An axis that holds only roughly would move the atoms on the mesh."""


@dataclass(frozen=True, eq=False)
class Threefold:
    """The axis, by where it sends each centre."""

    images_c: Array

    @classmethod
    def of(cls, symmetry: Symmetry) -> "Threefold | None":
        """None unless the positions have the axis exactly, and all three mirrors."""
        for matrix_xx, images_c in zip(symmetry.point_group_oxx, symmetry.point_images_oc, strict=True):
            if np.abs(matrix_xx - _TURN_XX).max() < _EXACT and None not in mirror_operations(symmetry):
                exact = np.abs(symmetry.positions_cx @ _TURN_XX.T - symmetry.positions_cx[images_c]).max() < _EXACT
                return cls(images_c) if exact else None
        return None

    @staticmethod
    def plane_shares(mesh: Mesh, plane: int) -> Array:
        """On a plane of this rank's slab: 1 inside the third and 0 outside it. Points on its faces are shared."""
        x, (y, z) = mesh.local_axes[0][plane], np.ix_(*mesh.axes[1:])
        return ((x >= y) & (x >= z)) / (1.0 + (x == y) + (x == z))

    @staticmethod
    def complete(mesh: Mesh, part_g: Array) -> Array:
        """The whole field from its values times the shares: the sum of that part and of its two turned copies."""
        slabs = [slice(start, stop) for start, stop in pairwise(mesh.bounds)]
        whole_g = part_g.copy()
        for rank, (by_y, by_z) in mesh.team.exchange(lambda rank: (part_g[:, slabs[rank]], part_g[:, :, slabs[rank]])):
            whole_g[:, :, slabs[rank]] += by_y.transpose(1, 2, 0)
            whole_g[:, slabs[rank]] += by_z.transpose(2, 0, 1)
        return whole_g

    def average_vectors(self, vectors_cx: Array) -> Array:
        """The mean of a vector on each centre over the three turns."""
        once_cx = vectors_cx[self.images_c] @ _TURN_XX
        return (vectors_cx + once_cx + once_cx[self.images_c] @ _TURN_XX) / 3

    def average_operator(self, pairs: Pairs, operator_e: Array, elements: slice = slice(None)) -> Array:
        """Some elements of the mean of a totally symmetric operator over the three turns."""
        basis = pairs.orbitals.basis
        once_hh = harmonics.rotation(basis.lmax, _TURN_XX)
        turns = (self.images_c, once_hh), (self.images_c[self.images_c], once_hh @ once_hh)

        def mean(first: int, second: int, run: slice) -> Array:
            """Each block is averaged with those of its pair's images, turned back."""
            sum_pab = pairs.blocks(operator_e, run).copy()
            for images_c, rotation_hh in turns:
                turn_aa, turn_bb = basis.site_rotation(first, rotation_hh), basis.site_rotation(second, rotation_hh)
                sum_pab += turn_aa.T @ self._image_blocks(pairs, operator_e, run, images_c) @ turn_bb
            return sum_pab / 3

        return pairs.assemble(mean, elements)

    @staticmethod
    def _image_blocks(pairs: Pairs, operator_e: Array, run: slice, images_c: Array) -> Array:
        """[pair, a, b] between the images of a run's centres, from the stored pairs that stand for them."""
        one_p, two_p = pairs.first_p[run], pairs.second_p[run]
        code_p = pairs.lookup_cc[images_c[one_p], images_c[two_p]]
        stored_p, operation_p, transposed_p = code_p >> 4, (code_p >> 1) & 7, code_p & 1
        overlap_p = code_p >= 0  # at the very end of their reach, rounding may part two images
        alike = next(whole for _, _, whole in pairs.runs() if whole.start <= run.start < whole.stop)
        blocks_pab = pairs.blocks(operator_e, alike)[np.where(overlap_p, stored_p - alike.start, 0)]
        kinds_c, start_c = pairs.orbitals.basis.kinds_c, pairs.orbitals.basis.start_c
        if kinds_c[one_p[0]] == kinds_c[two_p[0]]:
            blocks_pab = np.where(transposed_p[:, None, None], blocks_pab.transpose(0, 2, 1), blocks_pab)
        sign_pa = pairs.orbitals.parity_sa[:, start_c[one_p[0]] : start_c[one_p[0] + 1]][operation_p]
        sign_pb = pairs.orbitals.parity_sa[:, start_c[two_p[0]] : start_c[two_p[0] + 1]][operation_p]
        blocks_pab *= (sign_pa * overlap_p[:, None])[:, :, None] * sign_pb[:, None]
        return blocks_pab
