"""A uniform grid in the symmetry frame, halved by each mirror plane and cut into slabs of x for the ranks.

Points lie at half-integer multiples of the spacing, so none is on a mirror. A field is this rank's slab [x, y, z].
A slab may be empty, where ranks outnumber the planes.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.basis import Basis
from mpi_tddft.parallel.messages import send_and_receive, shared_counts
from mpi_tddft.parallel.team import Team, even_bounds
from mpi_tddft.parallel.threads import thread_map
from mpi_tddft.symmetry.frame import Symmetry
from mpi_tddft.symmetry.irreps import characters

T = TypeVar("T")
U = TypeVar("U")

_WORTH_THREADS = 10**6
"""Points of a slab. A pass over fewer is done before threads have paid for their start."""
_STENCIL = (4 / 5, -1 / 5, 4 / 105, -1 / 280)
"""The weights of f(x + n h) - f(x - n h) for n = 1 to 4 in h f'(x), to eighth order."""
HALO = len(_STENCIL)
"""The planes on either side of a slab that its derivative needs."""


def mirror_operations(symmetry: Symmetry) -> list[int | None]:
    """For each axis, the operation that flips it alone."""
    found = [np.flatnonzero((symmetry.signs_sx == 1 - 2 * np.eye(3)[x]).all(axis=1)) for x in range(3)]
    return [int(operations[0]) if len(operations) else None for operations in found]


@dataclass(frozen=True, eq=False)
class Mesh:
    """The grid, and the planes of x that each rank of the team holds."""

    spacing: float
    axes: list[Array]
    symmetry: Symmetry
    bounds: Array
    team: Team

    @classmethod
    def covering(cls, basis: Basis, symmetry: Symmetry, spacing: float, team: Team, third: bool = False) -> "Mesh":
        """Over all functions, in even slabs. For work on a `third` of it, about a threefold axis, it is a cube."""
        low_x = np.floor((basis.positions_cx - basis.reach_c[:, None]).min(axis=0) / spacing)
        high_x = np.ceil((basis.positions_cx + basis.reach_c[:, None]).max(axis=0) / spacing)
        mirrors = mirror_operations(symmetry)
        axes = [(np.arange(low_x[x] if mirrors[x] is None else 0, high_x[x]) + 0.5) * spacing for x in range(3)]
        axes = [max(axes, key=len)] * 3 if third else axes
        return cls(spacing, axes, symmetry, even_bounds(len(axes[0]), team.size), team)

    @cached_property
    def planes(self) -> slice:
        return slice(self.bounds[self.team.rank], self.bounds[self.team.rank + 1])

    @cached_property
    def local_axes(self) -> list[Array]:
        return [self.axes[0][self.planes], self.axes[1], self.axes[2]]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.local_axes)

    @cached_property
    def volume(self) -> float:
        """The volume that each point stands for, with its mirror images."""
        return self.spacing**3 * 2 ** int(np.count_nonzero(self.parities(0)))

    def parities(self, irrep: int) -> list[int]:
        """The sign of the irrep's fields under each axis's mirror, or 0 where there is none."""
        return [0 if s is None else int(characters(self.symmetry)[irrep, s]) for s in mirror_operations(self.symmetry)]

    def map(self, function: Callable[[T], U], parts: Iterable[T]) -> Iterator[U]:
        """One pass over parts of the slab, such as its planes, with threads if it is large."""
        return (thread_map if math.prod(self.shape) > _WORTH_THREADS else map)(function, parts)

    def integrate(self, first_g: Array, second_g: Array) -> float:
        """The integral over all space of the product of two fields of one irrep, summed in double precision."""
        sums = [np.vdot(one.astype(float), two) for one, two in zip(first_g, second_g, strict=True)]
        return self.team.total(float(np.sum(sums)) * self.volume)

    def gradient(self, field_g: Array, irrep: int) -> list[Array]:
        """By central differences of eighth order."""
        return [self.derivative(field_g, x, parity) for x, parity in enumerate(self.parities(irrep))]

    def differences(self, axis: int, parity: int) -> Array:
        """The derivative along an axis as a matrix. A field is zero beyond the mesh, or ± itself beyond a mirror."""
        indices = np.arange(len(self.axes[axis]))
        matrix = np.zeros((len(indices), len(indices)))
        for step, weight in enumerate(_STENCIL, 1):
            matrix += weight * (np.eye(len(indices), k=step) - np.eye(len(indices), k=-step))
            matrix -= weight * parity * (indices[:, None] - step == -1 - indices)  # point -1 - n is the image of n
        return matrix / self.spacing

    def derivative(self, field_g: Array, axis: int, parity: int) -> Array:
        """Of a field with this parity under the axis's mirror."""
        matrix = self.differences(axis, parity).astype(field_g.dtype)
        if axis > 0:
            return matrix @ field_g if axis == 1 else field_g @ matrix.T
        area, own_rows = self.shape[1] * self.shape[2], matrix[self.planes]
        slopes = own_rows[:, self.planes] @ field_g.reshape(-1, area)
        for planes, halo_g in self._halos(field_g):
            near = slice(0, HALO) if planes.start < self.planes.start else slice(-HALO, None)
            slopes[near] += own_rows[near, planes] @ halo_g.reshape(-1, area)
        return slopes.reshape(field_g.shape)

    def _halos(self, field_g: Array) -> list[tuple[slice, Array]]:
        """The planes near this slab that other ranks hold, and the field there."""
        start, stop, team = self.planes.start, self.planes.stop, self.team
        outgoing, incoming, places = {}, {}, []
        for rank in np.flatnonzero(shared_counts(self.bounds, start - HALO, stop + HALO)).tolist():
            if rank != team.rank and stop > start:
                first, last = self.bounds[rank : rank + 2]
                outgoing[rank] = field_g[max(first - HALO - start, 0) : last + HALO - start]
                planes = slice(max(first, start - HALO), min(last, stop + HALO))
                incoming[rank] = np.empty((planes.stop - planes.start, *self.shape[1:]), field_g.dtype)
                places.append(planes)
        send_and_receive(team, outgoing, incoming)
        return list(zip(places, incoming.values(), strict=True))
