"""The values of states on a cubic grid in the user's frame."""

from itertools import product

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.grids.sampling import Sampler
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.parallel.threads import thread_map

_EDGE = 10
"""The points along a block that is sampled at once. Few orbitals reach it, and its values stay in the cache."""


def states_on_cube(system: System, axes: list[Array], vectors_na: Array, team: Team) -> Array:
    """[state, x, y, z] on rank 0, from coefficients on all orbitals of the symmetry frame. Lengths are in bohr."""
    sample = Sampler(system.orbitals.basis)
    symmetry = system.symmetry
    vectors_na = np.asarray(vectors_na, np.float32)
    values_nggg = np.zeros((len(vectors_na), *map(len, axes)), np.float32)

    def fill(block: tuple[slice, ...]) -> None:
        points_xggg = np.array(np.meshgrid(*(axis[run] for axis, run in zip(axes, block, strict=True)), indexing="ij"))
        points_xg = symmetry.rotation_xx @ (points_xggg.reshape(3, -1) - symmetry.origin_x[:, None])
        reaching = sample.reaching(points_xg)
        values_ng = vectors_na[:, reaching.functions_a] @ sample(reaching, points_xg)[0]
        values_nggg[:, *block] = values_ng.reshape(-1, *points_xggg.shape[1:])

    runs = ([slice(start, start + _EDGE) for start in range(0, len(axis), _EDGE)] for axis in axes)
    for _ in thread_map(fill, list(product(*runs))[team.rank :: team.size]):
        pass
    return team.sum(values_nggg, root=0)
