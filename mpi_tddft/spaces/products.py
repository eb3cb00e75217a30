"""Densities and potentials in the atom-centred product basis."""

from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from mpi_tddft.arrays import Array
from mpi_tddft.kernel.products import ProductKernel
from mpi_tddft.parallel.petsc import BlockMatrix
from mpi_tddft.parallel.team import Team
from mpi_tddft.products.functions import ProductFunctions
from mpi_tddft.products.shard import PairShard
from mpi_tddft.spaces.space import Sites


class _Projection:
    """From the adapted functions of this rank's centres to the elements of this rank's pairs, and back."""

    def __init__(self, functions: ProductFunctions, shard: PairShard, irrep: int, team: Team) -> None:
        self._shard, self._team = shard, team
        self._counts = np.diff(functions.row_bounds(irrep, team.size))
        self._unfolding: csr_array = functions.adapted.matrices_q[irrep].astype(np.float32)

    def apply(self, potential_vm: Array) -> Array:
        whole_mv = self._team.join(potential_vm.T, self._counts)
        return self._shard.apply((self._unfolding @ whole_mv).T)

    def transposed(self, density_ve: Array) -> Array:
        share_mv = self._unfolding.T @ self._shard.transposed(density_ve).T
        return self._team.sum_and_share_out(share_mv, self._counts).T


def _interact(kernel: ProductKernel, channels: int, density_vm: Array) -> Array:
    vectors, size = density_vm.shape
    return kernel.apply(density_vm.reshape(vectors, channels, size // channels)).reshape(vectors, size)


class ProductSpace:
    """A `Space` whose vectors hold the adapted functions of this rank's centres, for one channel after the other."""

    def __init__(self, functions: ProductFunctions, shard: PairShard, channels: int, irrep: int, team: Team) -> None:
        self.functions, self.pairs_p, self.interacting = functions, shard.pairs_p, False
        self._channels, self._team = channels, team
        bounds = functions.row_bounds(irrep, team.size)
        own_m = np.arange(bounds[team.rank], bounds[team.rank + 1])
        self.places_m = np.concatenate([own_m + channel * bounds[-1] for channel in range(channels)])
        self._unfolding = functions.adapted.matrices_q[irrep][:, own_m]
        self._functions, self._elements = len(own_m), len(shard.elements_e)
        projection = _Projection(functions, shard, irrep, team)
        self._projection = BlockMatrix(projection.apply, projection.transposed, (self._elements, len(own_m)), team)

    def use_kernel(self, kernel: ProductKernel) -> None:
        apply = partial(_interact, kernel, self._channels)
        self._kernel = BlockMatrix(apply, apply, (len(self.places_m),) * 2, self._team)
        self.interacting = True

    @cached_property
    def sites(self) -> Sites:
        functions = self.functions
        channels_mll = functions.basis.spread([local.channels_mll for local in functions.local_y])
        return Sites(functions.basis.centre_a, functions.moments_mx, functions.basis.l_a, channels_mll)

    def fold(self, potential_m: Array) -> Array:
        return np.tile(potential_m @ self._unfolding, self._channels).astype(np.float32)

    def unfold(self, density_m: Array) -> Array:
        return self._unfolding @ density_m.reshape(self._channels, self._functions).sum(axis=0)

    def elements(self, potential_vm: Array) -> Array:
        vectors = len(potential_vm)
        values = self._projection.apply(potential_vm.reshape(vectors * self._channels, self._functions))
        return values.reshape(vectors, self._channels, self._elements)

    def expand(self, density_vue: Array) -> Array:
        vectors = len(density_vue)
        values = self._projection.transposed(density_vue.reshape(vectors * self._channels, self._elements))
        return values.reshape(vectors, len(self.places_m))

    def interact(self, density_vm: Array) -> Array:
        return self._kernel.apply(density_vm) if self.interacting else np.zeros_like(density_vm)
