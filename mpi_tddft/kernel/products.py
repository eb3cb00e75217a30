"""The kernel between the product functions of one irrep, to which the terms add their parts.

    K = Qᵀ T Q + near

The far part (`coulomb.py`) acts between the centres' multipoles. The near part holds the rest of the Coulomb
kernel and all local kernels (`local.py`), and only between functions that overlap (`pattern.py`).
Both are symmetric matrices that the ranks share (`blocks.py`).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.grids.pair_sampling import PairSampler
from mpi_tddft.grids.sampling import Sampler
from mpi_tddft.kernel.blocks import SymmetricBlocks
from mpi_tddft.kernel.coulomb import FarField
from mpi_tddft.kernel.local import Forms, LocalKernel, add_integrals, kernel_clouds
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


class ProductKernel:
    """It starts as zero. Making it and all its methods are collective."""

    def __init__(self, functions: ProductFunctions, density: GroundDensity, irrep: int, team: Team) -> None:
        self._functions, self._density, self._irrep, self._team = functions, density, irrep, team
        pattern = overlap_pattern(functions.adapted, irrep, density.channels)
        self._near = SymmetricBlocks(pattern, density.channels * functions.row_bounds(irrep, team.size), team)
        self._far: FarField | None = None

    @property
    def nbytes(self) -> int:
        """What this rank stores. This alone is not collective."""
        return self._near.nbytes + (self._far.matrix.nbytes if self._far else 0)

    def add_coulomb(self) -> None:
        """Add 1 / |r - r'|, which acts on the sum of the spin channels."""
        assert self._far is None
        self._far = FarField(self._functions, self._irrep, self._team)
        self._far.add_rest(self._near)

    def add_local(self, forms: Forms, gradient: bool) -> None:
        """Add a kernel that acts at each point on the densities, and with `gradient` on their gradients too."""
        system, channels = self._density.system, self._density.channels
        kernel = LocalKernel(
            PairSampler(system.pairs), Sampler(system.cores), self._density.matrices(), forms, gradient
        )
        functions = TileFunctions(self._functions, self._irrep, self._near.pattern, channels)
        add_integrals(self._near, kernel, functions, kernel_clouds(system, self._functions, self._team), self._team)

    def apply(self, density_vum: Array) -> Array:
        """The potentials of a block of densities, at this rank's adapted functions."""
        count, channels, size = density_vum.shape
        density_muv = np.ascontiguousarray(density_vum.T, np.float32)
        potential_muv = self._near.apply(density_muv.reshape(size * channels, count)).reshape(density_muv.shape)
        if self._far:
            potential_muv += self._far.apply(density_muv.sum(axis=1))[:, None]
        return np.ascontiguousarray(potential_muv.T)
