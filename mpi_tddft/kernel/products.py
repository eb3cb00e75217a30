"""The kernel between the product functions of one irrep.

    K = Qᵀ T Q + near

The far part (`coulomb.py`) acts between the centres' multipoles. The near part holds the rest of the Coulomb
kernel and all local kernels (`local.py`), and only between functions that overlap (`pattern.py`).
Both are symmetric matrices that the ranks share (`blocks.py`).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.grids.pair_sampling import PairSampler
from mpi_tddft.grids.sampling import Sampler
from mpi_tddft.kernel.blocks import SymmetricBlocks
from mpi_tddft.kernel.coulomb import FarField
from mpi_tddft.kernel.kernel import Forms, Kernel, Part
from mpi_tddft.kernel.local import LocalKernel, add_integrals, kernel_clouds
from mpi_tddft.kernel.pattern import overlap_pattern
from mpi_tddft.kernel.tiles import TileFunctions
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.products.functions import ProductFunctions


@dataclass(frozen=True, eq=False)
class GroundDensity:
    """The density about which a local kernel is taken."""

    system: System
    channels: int
    matrices: Callable[[], Array]
    """Collective. The channels' density matrices as pair vectors, [u, e]."""


class ProductKernel(Kernel):
    """Its sites are the adapted functions of this rank's centres, for one channel after the other."""

    def __init__(self, functions: ProductFunctions, density: GroundDensity, irrep: int, team: Team) -> None:
        self._functions = functions
        self._density = density
        self._irrep = irrep
        self._far: FarField | None = None
        self._bounds = functions.row_bounds(irrep, team.size)
        self.own_m = np.arange(self._bounds[team.rank], self._bounds[team.rank + 1])
        super().__init__(np.concatenate([self.own_m + u * self._bounds[-1] for u in range(density.channels)]), team)

    def _by_channel(self, density_vm: Array) -> Array:
        """As [function, channel, vector], which is how the stored matrices take them."""
        return np.ascontiguousarray(density_vm.reshape(len(density_vm), self._density.channels, -1).T, np.float32)

    @cached_property
    def _near(self) -> SymmetricBlocks:
        channels = self._density.channels
        pattern = overlap_pattern(self._functions.adapted, self._irrep, channels)
        near = SymmetricBlocks(pattern, channels * self._bounds, self.team)
        self._part = len(self.parts)
        self.parts.append(Part(self.on_sites, self._apply_stored, near.nbytes))
        return near

    def _apply_stored(self, density_vm: Array) -> Array:
        """The near part's halo travels while the far part is multiplied, and the far part's sums during the near's."""
        density_muv = self._by_channel(density_vm)
        halo = self._near.fetch(density_muv.reshape(-1, len(density_vm)))
        far_sums = self._far.begin(density_muv.sum(axis=1)) if self._far else None
        near_sums = self._near.multiply(halo())
        far_muv = far_sums()[:, None] if far_sums else 0
        return (far_muv + near_sums().reshape(density_muv.shape)).T.reshape(density_vm.shape)

    def add_coulomb(self) -> None:
        self._far = FarField(self._functions, self._irrep, self.team)
        self._far.add_rest(self._near)
        self.parts[self._part] = Part(self.on_sites, self._apply_stored, self._near.nbytes + self._far.matrix.nbytes)

    def add_local(self, forms: Forms, gradient: bool) -> None:
        system = self._density.system
        local = LocalKernel(PairSampler(system.pairs), Sampler(system.cores), self._density.matrices(), forms, gradient)
        functions = TileFunctions(self._functions, self._irrep, self._near.pattern, self._density.channels)
        add_integrals(self._near, local, functions, kernel_clouds(system, self._functions, self.team), self.team)
