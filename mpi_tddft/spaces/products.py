"""Densities and potentials in the atom-centred product basis."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from mpi_tddft.arrays import Array
from mpi_tddft.kernel.on_orbitals import MoleculeKernel
from mpi_tddft.kernel.products import GroundDensity, ProductKernel
from mpi_tddft.parallel.team import Team
from mpi_tddft.products.functions import ProductFunctions
from mpi_tddft.products.indicators import indicators
from mpi_tddft.products.settings import Accuracy
from mpi_tddft.products.shard import PairShard
from mpi_tddft.spaces.space import Charges, Sites, Space, Stage, T


class _Projection:
    """From the adapted functions of this rank's centres to the elements of this rank's pairs, and back."""

    def __init__(self, functions: ProductFunctions, shard: PairShard, irrep: int, team: Team) -> None:
        self._shard = shard
        self._team = team
        self._counts = np.diff(functions.row_bounds(irrep, team.size))
        self._unfolding: csr_array = functions.adapted.matrices_q[irrep].astype(np.float32)

    def apply(self, potential_vm: Array) -> Array:
        whole_mv = self._team.join(potential_vm.T.astype(np.float32, copy=False), self._counts)
        return self._shard.apply((self._unfolding @ whole_mv).T)

    def transposed(self, density_ve: Array) -> Array:
        share_mv = self._unfolding.T @ self._shard.transposed(density_ve).T
        return self._team.sum_and_share_out(share_mv, self._counts).T


class Products:
    """The paper's representation. It is set up once, and gives a space for each irrep."""

    def __init__(self, density: GroundDensity, accuracy: Accuracy, team: Team, stage: Stage) -> None:
        self.density = density
        self.team = team
        pairs = density.system.pairs
        with stage("product_basis"):
            self.functions = ProductFunctions(density.system, accuracy)
            self.shard = PairShard(pairs, self.functions, team)
            self.accuracy = indicators(pairs, self.functions, self.shard, team)
        dominant = int(team.total(self.shard.dominant_count))
        self.sizes = {"product_functions": self.functions.basis.size, "stored_dominant_products": dominant}

    def space(self, irrep: int) -> Space:
        given = self.functions, self.density, irrep, self.team
        kernel = MoleculeKernel(*given, self.shard.elements_e) if self.functions.molecule else ProductKernel(*given)
        return ProductSpace(self, kernel, irrep)


class ProductSpace(Space):
    def __init__(self, products: Products, kernel: ProductKernel, irrep: int) -> None:
        super().__init__(products.density.system, products.density.channels, irrep, products.shard.pairs_p, kernel)
        self._functions = products.functions
        self._unfolding = products.functions.adapted.matrices_q[irrep][:, kernel.own_m]
        self._shape = len(products.shard.elements_e), len(kernel.own_m)
        self._projection = _Projection(products.functions, products.shard, irrep, self.team)

    def couple(self, to_functions: Callable[[ProductFunctions], T], to_points: Callable[[Array], T]) -> T:
        return to_functions(self._functions)

    def _bare_sites(self) -> Sites:
        basis = self._functions.basis
        channels_mll = basis.spread([local.channels_mll for local in self._functions.local_y])
        return Sites(basis.centre_a, self._functions.moments_mx, basis.l_a, channels_mll)

    def _in_vacuum(self, charges: Charges) -> Array:
        return charges.on_functions(self._functions)

    def _to_channel(self, potential_m: Array) -> Array:
        return potential_m @ self._unfolding

    def _from_channel(self, density_m: Array) -> Array:
        return self._unfolding @ density_m

    def _elements(self, potential_vm: Array) -> Array:
        elements, functions = self._shape
        values = self._projection.apply(potential_vm.reshape(len(potential_vm) * self.channels, functions))
        return values.reshape(len(potential_vm), self.channels, elements)

    def _expand(self, density_vue: Array) -> Array:
        elements, functions = self._shape
        values = self._projection.transposed(density_vue.reshape(len(density_vue) * self.channels, elements))
        return values.reshape(len(density_vue), self.channels * functions)
