"""A molecule's densities: their expansion for the Coulomb kernel, and their density matrices for the local kernels.

`kernel/on_orbitals.py` says why. A potential has the same two parts, and its matrix elements are their sum.
"""

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.kernel.on_orbitals import MoleculeKernel
from mpi_tddft.parallel.petsc import BlockMatrix
from mpi_tddft.parallel.team import Team
from mpi_tddft.spaces.products import ProductSpace
from mpi_tddft.spaces.space import Sites


class _OwnElements:
    """The local kernels between this rank's elements of pair vectors."""

    def __init__(self, kernel: MoleculeKernel, elements_e: Array, team: Team) -> None:
        self._kernel, self._elements_e, self._team = kernel, elements_e, team

    def __call__(self, density_vm: Array) -> Array:
        vectors, (channels, size) = len(density_vm), self._kernel.shape_ue
        whole_vue = np.zeros((vectors, channels, size), np.float32)
        whole_vue[:, :, self._elements_e] = density_vm.reshape(vectors, channels, len(self._elements_e))
        operator_vue = self._kernel.apply_local(self._team.sum(whole_vue))
        return operator_vue[:, :, self._elements_e].reshape(density_vm.shape)


class MoleculeSpace:
    """A `Space` whose vectors hold those of a `ProductSpace`, and then this rank's pairs for each channel."""

    def __init__(self, products: ProductSpace, kernel: MoleculeKernel, elements_e: Array, team: Team) -> None:
        self._products, self._split = products, len(products.places_m)
        self.functions, self.pairs_p, self.interacting = products.functions, products.pairs_p, True
        channels = kernel.shape_ue[0]
        self._shape_ue = channels, len(elements_e)
        all_e = np.sort(team.join(elements_e))
        places_ue = np.searchsorted(all_e, elements_e) + len(all_e) * np.arange(channels)[:, None]
        self.places_m = np.concatenate([products.places_m, int(team.total(self._split)) + places_ue.ravel()])
        local = _OwnElements(kernel, elements_e, team)
        self._local = BlockMatrix(local, local, (places_ue.size, places_ue.size), team)

    @property
    def sites(self) -> Sites:
        return self._products.sites

    def fold(self, potential_m: Array) -> Array:
        return np.pad(self._products.fold(potential_m), (0, len(self.places_m) - self._split))

    def unfold(self, density_m: Array) -> Array:
        return self._products.unfold(density_m[: self._split])

    def elements(self, potential_vm: Array) -> Array:
        expanded_vm, direct_vm = np.hsplit(potential_vm, [self._split])
        return self._products.elements(expanded_vm) + direct_vm.reshape(len(direct_vm), *self._shape_ue)

    def expand(self, density_vue: Array) -> Array:
        direct_vm = density_vue.reshape(len(density_vue), len(self.places_m) - self._split)
        return np.hstack([self._products.expand(density_vue), direct_vm], dtype=np.float32)

    def interact(self, density_vm: Array) -> Array:
        expanded_vm, direct_vm = np.hsplit(density_vm, [self._split])
        return np.hstack([self._products.interact(expanded_vm), self._local.apply(direct_vm)])
