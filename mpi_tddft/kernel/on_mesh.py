"""The kernel on a uniform mesh: Poisson's equation, and local kernels point by point."""

from collections.abc import Callable

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.grids.mesh import Mesh
from mpi_tddft.grids.poisson import coulomb_potential
from mpi_tddft.kernel.kernel import Forms, Kernel, Part
from mpi_tddft.xc.on_mesh import local_potential

THIN = 1e-8
"""The kernel grows as the density falls, and is left out below this density, where it acts on nothing."""


class LocalOnMesh:
    """A local kernel's forms on the points where the density is not thin. They serve all irreps."""

    def __init__(self, mesh: Mesh, forms: Forms, gradient: bool, density_ug: Array) -> None:
        self._mesh = mesh
        self._gradient = gradient
        self._dense_g = density_ug.sum(axis=0) > THIN
        self._forms_by_plane: dict[int, Array] = {}

        def keep_forms(x: int, density_uxg: Array) -> Array:
            if self._dense_g[x].any():
                forms_guxux = forms(density_uxg[:, :, self._dense_g[x]])
                self._forms_by_plane[x] = np.moveaxis(forms_guxux, 0, -1).astype(np.float32, "C")
            return density_uxg

        local_potential(mesh, density_ug, self._gradient, 0, keep_forms)
        self.nbytes = sum(forms_uxuxg.nbytes for forms_uxuxg in self._forms_by_plane.values())

    def __call__(self, change_ug: Array, irrep: int) -> Array:
        def derivatives(x: int, change_uxg: Array) -> Array:
            dense_g = self._dense_g[x]
            out_uxg = np.zeros(change_uxg.shape, change_ug.dtype)
            if x in self._forms_by_plane:
                dense_uxg = change_uxg[:, :, dense_g].astype(change_ug.dtype)
                out_uxg[:, :, dense_g] = np.einsum("uxvyg,vyg->uxg", self._forms_by_plane[x], dense_uxg)
            return out_uxg

        return local_potential(self._mesh, change_ug, self._gradient, irrep, derivatives)


class MeshKernel(Kernel):
    """Its sites are the `covered_g` points of this rank's slab, for one channel after the other. They hold charges."""

    def __init__(
        self, mesh: Mesh, covered_g: Array, channels: int, irrep: int, local: Callable[[Forms, bool], LocalOnMesh]
    ) -> None:
        self._mesh = mesh
        self.covered_g = covered_g
        self._channels = channels
        self._irrep = irrep
        self._local = local
        bounds = np.cumsum([0, *mesh.team.collect(int(covered_g.sum()))])
        own_g = np.arange(bounds[mesh.team.rank], bounds[mesh.team.rank + 1])
        super().__init__(np.concatenate([own_g + u * bounds[-1] for u in range(channels)]), mesh.team)

    def fields(self, vector_m: Array) -> Array:
        """A vector's channels on the whole slab."""
        fields_ug = np.zeros((self._channels, *self._mesh.shape), np.float32)
        fields_ug[:, self.covered_g] = vector_m.reshape(self._channels, -1)
        return fields_ug

    def _add(self, potential: Callable[[Array], Array], nbytes: int) -> None:
        def on_vector(density_m: Array) -> Array:
            density_ug = self.fields(density_m / self._mesh.volume)
            return np.broadcast_to(potential(density_ug), density_ug.shape)[:, self.covered_g].ravel()

        self.parts.append(Part(self.on_sites, lambda density_vm: np.array(list(map(on_vector, density_vm))), nbytes))

    def add_coulomb(self) -> None:
        self._add(lambda density_ug: coulomb_potential(self._mesh, density_ug.sum(axis=0), self._irrep), 0)

    def add_local(self, forms: Forms, gradient: bool) -> None:
        local = self._local(forms, gradient)
        self._add(lambda density_ug: local(density_ug, self._irrep), local.nbytes)
