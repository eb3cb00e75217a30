"""A local kernel on the true products of orbitals, with no product basis and no stored matrix.

    δn = Σ δρ_ab f_a f_b          v_ab = ∫ (f_a f_b, ∇(f_a f_b)) · W · (δn, ∇δn)

The product basis is fitted in the Coulomb metric, which hardly sees the tails of a density. There f_xc, which grows as
n^(-2/3), magnifies the fit's errors, and there a molecule's excited states lie. So a molecule's xc kernel comes here.
"""

from functools import cached_property, partial

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.grids.pair_sampling import PairSampler
from mpi_tddft.grids.sampling import Sampler
from mpi_tddft.kernel.kernel import Forms, Part
from mpi_tddft.kernel.local import LocalKernel, kernel_clouds
from mpi_tddft.kernel.on_mesh import THIN
from mpi_tddft.kernel.products import GroundDensity, ProductKernel
from mpi_tddft.parallel.team import Team
from mpi_tddft.parallel.threads import thread_map
from mpi_tddft.products.functions import ProductFunctions


class _PairEntries:
    """The density matrices themselves, on this rank's pairs, for one channel after the other."""

    def __init__(self, elements_e: Array, channels: int, team: Team) -> None:
        self._shape_ue = channels, len(elements_e)
        all_e = np.sort(team.join(elements_e))
        self.places_m = np.ravel(np.searchsorted(all_e, elements_e) + len(all_e) * np.arange(channels)[:, None])

    def elements(self, potential_vm: Array) -> Array:
        return potential_vm.reshape(len(potential_vm), *self._shape_ue)

    def expand(self, density_vue: Array) -> Array:
        return density_vue.reshape(len(density_vue), len(self.places_m))


class MoleculeKernel(ProductKernel):
    """The Coulomb kernel between product functions, and local kernels between this rank's `elements_e` of pairs."""

    def __init__(
        self, functions: ProductFunctions, density: GroundDensity, irrep: int, team: Team, elements_e: Array
    ) -> None:
        super().__init__(functions, density, irrep, team)
        self._orbitals = PairSampler(density.system.pairs)
        self._elements_e = elements_e

    @cached_property
    def _on_pairs(self) -> slice:
        return self.add_entries(_PairEntries(self._elements_e, self._density.channels, self.team))

    def add_local(self, forms: Forms, gradient: bool) -> None:
        system = self._density.system
        kernel = LocalKernel(self._orbitals, Sampler(system.cores), self._density.matrices(), forms, gradient, THIN)
        own = kernel_clouds(system, self._functions, self.team)[self.team.rank :: self.team.size]
        clouds = [(points_xg, forms_g) for points_xg, forms_g in thread_map(kernel.on, own) if points_xg.size]
        nbytes = sum(array.nbytes for cloud in clouds for array in cloud)
        self.parts.append(Part(self._on_pairs, partial(self._apply_local, clouds), nbytes))

    def _apply_local(self, clouds: list[tuple[Array, Array]], density_vm: Array) -> Array:
        """Each rank integrates over its clouds of points, for which it needs the whole density matrices."""
        sampler = self._orbitals
        shape = len(density_vm), self._density.channels, sampler.pairs.size
        density_vue = np.zeros(shape, np.float32)
        density_vue[:, :, self._elements_e] = density_vm.reshape(*shape[:2], len(self._elements_e))
        density_vue = self._symmetrized(self.team.sum(density_vue))

        def integrate(cloud: tuple[Array, Array]) -> tuple[Array, Array]:
            points_xg, forms_uxuxg = cloud
            reaching = sampler.sample.reaching(points_xg)
            values_xag = sampler.sample(reaching, points_xg, gradient=forms_uxuxg.shape[1] > 1)
            density_vuab = np.array(
                [[sampler.read(one_e, self._irrep, reaching.functions_a) for one_e in one_ue] for one_ue in density_vue]
            )
            return reaching.functions_a, _on_cloud(density_vuab, values_xag, forms_uxuxg)

        operator_vue = np.zeros(shape, np.float32)
        for functions_a, operator_vuab in thread_map(integrate, clouds):
            for v, u in np.ndindex(shape[:2]):
                sampler.add(operator_vue[v, u], self._irrep, functions_a, operator_vuab[v, u])
        return self._symmetrized(self.team.sum(operator_vue))[:, :, self._elements_e].reshape(density_vm.shape)

    def _symmetrized(self, vector_vue: Array) -> Array:
        """Done before and after, this keeps the kernel symmetric on rounding errors that lack the irrep too."""
        symmetrize = self._orbitals.pairs.symmetrize
        return np.array([[symmetrize(one_e.copy(), self._irrep) for one_e in one_ue] for one_ue in vector_vue])


def _on_cloud(density_vuab: Array, values_xag: Array, forms_uxuxg: Array) -> Array:
    """One cloud's share of the operators, as [v, u, a, b]."""
    operator_vuab = np.empty_like(density_vuab)
    for v, density_uab in enumerate(density_vuab):
        change_uxg = np.einsum("uag,xag->uxg", density_uab @ values_xag[0], values_xag)
        change_uxg[:, 1:] *= 2  # the gradient falls on either orbital
        potential_uxg = np.einsum("uxwyg,wyg->uxg", forms_uxuxg, change_uxg)
        potential_uxg[:, 0] /= 2  # the transpose below supplies the other half, and the other gradient
        half_uab = np.einsum("uxg,xag->uag", potential_uxg, values_xag) @ values_xag[0].T
        operator_vuab[v] = half_uab + half_uab.swapaxes(1, 2)
    return operator_vuab
