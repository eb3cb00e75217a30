"""The fewest displacements that give the derivatives of any quantity by the positions of some atoms.

An operation R of the point group turns a displacement u of one atom into R u of its image, and turns the change of
the quantity with it. So each atom gets a set of displacements that spans space and holds -u with each u, and the
least-squares slope through that set is a central difference.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.symmetry.frame import Symmetry

Turn = Callable[[Array, Array, Array], Array]
"""A quantity after an operation, from the quantity, the operation's matrix, and the images of the centres."""

_INDEPENDENT = 0.1
"""The least mean square of the images of a unit vector along a direction that counts as covered. A third is even."""


@dataclass(frozen=True)
class Displacement:
    """Of one centre along one axis of the symmetry frame."""

    centre: int
    axis: int
    sign: int

    @property
    def unit_x(self) -> Array:
        return self.sign * np.eye(3)[self.axis]

    def kept_flips(self, symmetry: Symmetry) -> tuple[int, ...]:
        """The operations of the D2h subgroup that the displaced structure still has."""
        kept_s = (symmetry.images_sc[:, self.centre] == self.centre) & (symmetry.signs_sx[:, self.axis] == 1)
        return tuple(np.flatnonzero(kept_s).tolist())


def with_flips(symmetry: Symmetry, flips: Sequence[int]) -> Symmetry:
    """A subgroup in the same frame, so that the grid stays where it is."""
    signs_sx = symmetry.signs_sx[list(flips)]
    images_sc = symmetry.images_sc[list(flips)]
    cut = replace(symmetry, signs_sx=signs_sx, images_sc=images_sc)
    return replace(cut, point_group_oxx=signs_sx[:, None, :] * np.eye(3), point_images_oc=images_sc)


def needed_displacements(symmetry: Symmetry, centres: Array) -> list[Displacement]:
    """Of each orbit one centre moves: that which needs the fewest displacements, and then keeps the most symmetry."""

    def cost(own: list[Displacement]) -> tuple[int, int]:
        return len(own), -sum(len(one.kept_flips(symmetry)) for one in own)

    needed = []
    orbit_c = symmetry.point_images_oc.min(axis=0)[centres]
    for orbit in np.unique(orbit_c):
        choices = [_of_centre(symmetry, int(centre)) for centre in centres[orbit_c == orbit]]
        cheapest = min(choices, key=cost)
        needed += cheapest
    return needed


def _of_centre(symmetry: Symmetry, centre: int) -> list[Displacement]:
    """An axis is left out if the images of the earlier ones cover it, and its negative if that is an image."""
    site_oxx = symmetry.point_group_oxx[symmetry.point_images_oc[:, centre] == centre]
    own = []
    spread_xx = np.zeros((3, 3))
    for axis in range(3):
        images_ox = site_oxx[:, :, axis]
        wider_xx = spread_xx + images_ox.T @ images_ox / len(images_ox)
        if _covered(wider_xx) > _covered(spread_xx):
            spread_xx = wider_xx
            is_reversed = np.isclose(images_ox[:, axis], -1, rtol=0, atol=1e-8).any()
            own += [Displacement(centre, axis, sign) for sign in ((1,) if is_reversed else (1, -1))]
    return own


def _covered(spread_xx: Array) -> int:
    return int(np.count_nonzero(np.linalg.eigvalsh(spread_xx) > _INDEPENDENT))


def slopes(symmetry: Symmetry, centres: Array, changes: dict[Displacement, Array], turn: Turn) -> tuple[Array, Array]:
    """The change for a step along each of the user's axes as [centre, x, ...], and the size of what is not linear.

    The `changes` are in the user's frame. The second array is the root of the squared misfits, summed over the
    centres and scaled like the slopes, and has the shape of one change.
    """
    rotation_xx = symmetry.rotation_xx
    operations_oxx = rotation_xx.T @ symmetry.point_group_oxx @ rotation_xx
    images_oc = symmetry.point_images_oc
    found = []
    squares = np.zeros(())
    for centre in centres:
        units, turned = [], []
        for one, change in changes.items():
            for o in np.flatnonzero(images_oc[:, one.centre] == centre):
                units.append(operations_oxx[o] @ rotation_xx.T @ one.unit_x)
                turned.append(turn(change, operations_oxx[o], images_oc[o]))
        slope = np.tensordot(np.linalg.pinv(units), np.array(turned), axes=1)
        misfits = np.array(turned) - np.tensordot(np.array(units), slope, axes=1)
        squares = squares + 3 * np.mean(np.abs(misfits) ** 2, axis=0)
        found.append(slope)
    return np.array(found), np.sqrt(squares)


def turn_vector(vector_x: Array, operation_xx: Array, images_c: Array) -> Array:
    return operation_xx @ vector_x


def turn_tensors(tensors_wxx: Array, operation_xx: Array, images_c: Array) -> Array:
    return operation_xx @ tensors_wxx @ operation_xx.T


def turn_forces(forces_cx: Array, operation_xx: Array, images_c: Array) -> Array:
    return forces_cx[np.argsort(images_c)] @ operation_xx.T
