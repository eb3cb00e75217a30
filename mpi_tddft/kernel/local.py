"""A local kernel between product functions, by quadrature about the atoms.

    <A|K|B> = ∫ (A, ∇A) · W · (B, ∇B)

W is a form at each point, which depends on the ground state's density there. The points come in compact clouds. The
density is found for a cloud, the products for its tiles, and a patch of clouds is summed before it is sent off.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.grids.mesh_functions import SPHERICAL
from mpi_tddft.grids.pair_sampling import PairSampler
from mpi_tddft.grids.quadrature import Cloud, Rule, atomic_clouds, compact_parts
from mpi_tddft.grids.sampling import Sampler
from mpi_tddft.kernel.blocks import Strip, SymmetricBlocks
from mpi_tddft.kernel.kernel import Forms
from mpi_tddft.kernel.tiles import PatchSum, TileFunctions
from mpi_tddft.orbitals.species import Species
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team, even_bounds
from mpi_tddft.parallel.threads import thread_map
from mpi_tddft.products.functions import ProductFunctions

THIN = 1e-7
"""The kernel is left out below this density. True products fade there, but their expansions need not."""
TILE = 128
"""The most points in a tile. Fewer functions reach a smaller one, but adding up its integrals then costs too much."""
PATCH = 4
"""The most clouds in a patch. Its sum takes some tens of megabytes."""
_GHOST_STEP = 0.4
_ATOM_STEP = 0.24
"""The radial spacings at a centre, in bohr. A ghost has only smooth functions, and no density of its own."""
_PHASE_STEP = 2.2
"""An atom's spacing is also at most this over the wavenumber of its products: three points to a wavelength."""
_MOLECULE_ORDERS, _MOLECULE_SHELLS = 6, 12.0
"""A molecule's sharp lines need finer outer shells: this much more angular degree, and this many shells."""
_FEW_CENTRES = 8
"""With fewer, the errors of the centres average out less and points are cheap, so both are raised in proportion."""
_DIFFUSE = 3.0
"""In bohr. An orbital that reaches this much farther than the filled ones is a diffuse one."""
_TOP_ORDER = 59
"""That of the finest rule in `sphere_rule`."""


def radial_steps(system: System, functions: ProductFunctions) -> list[float]:
    """Each kind's radial spacing at its centre."""
    return [
        (_GHOST_STEP if species.ghost else min(_ATOM_STEP, _PHASE_STEP / local.highest)) / functions.accuracy.xc_radial
        for species, local in zip(system.species, functions.local_y, strict=True)
    ]


def _has_diffuse_orbitals(species: Species) -> bool:
    filled = [f.cutoff for f, electrons in zip(species.orbitals, species.populations, strict=True) if electrons]
    return bool(filled) and max(f.cutoff for f in species.orbitals) > max(filled) + _DIFFUSE


def kernel_clouds(system: System, functions: ProductFunctions, team: Team) -> list[Cloud]:
    """Collective. All clouds, on every rank."""
    steps_y = radial_steps(system, functions)
    rule = Rule(functions.accuracy.xc_order)
    if functions.molecule:
        fineness = max(1.0, _FEW_CENTRES / len(system.kinds_c))
        shells = _MOLECULE_SHELLS * functions.accuracy.xc_radial * fineness
        if any(map(_has_diffuse_orbitals, system.species)):
            shells *= 2  # the confined orbitals then end inside the density, and leave spikes in a GGA's kernel
        rule = Rule(min(rule.order + round(_MOLECULE_ORDERS * fineness), _TOP_ORDER), shells, staggered=True)
    return atomic_clouds(functions.basis, system.symmetry, steps_y, rule, team)


@dataclass(frozen=True, eq=False)
class LocalKernel:
    """The forms W about a ground state."""

    orbitals: PairSampler
    cores: Sampler
    density_ue: Array
    forms: Forms
    gradient: bool
    thin: float = THIN

    def on(self, cloud: Cloud) -> tuple[Array, Array]:
        """The points where the density is not thin, and W times their weights as [u, x, u, x, point]."""
        points_xg, weights_g = cloud
        reaching = self.orbitals.sample.reaching(points_xg)
        channels = len(self.density_ue)
        valence_uxg = [
            self.orbitals.density(matrix, 0, reaching, points_xg, self.gradient) for matrix in self.density_ue
        ]
        core_xg = SPHERICAL * self.cores(self.cores.reaching(points_xg), points_xg, self.gradient).sum(axis=1)
        density_uxg = np.array(valence_uxg) + core_xg / channels
        dense_ug = density_uxg[:, 0] > self.thin / channels
        kept_g = dense_ug.any(axis=0)
        if not kept_g.any():
            return points_xg[:, kept_g], np.zeros((channels, len(core_xg), channels, len(core_xg), 0), np.float32)
        # A channel that is thin drops out, even where the other is dense.
        weights_uug = (weights_g * dense_ug * dense_ug[:, None])[:, :, kept_g]
        forms_uxuxg = np.moveaxis(self.forms(density_uxg[:, :, kept_g]), 0, -1)
        return points_xg[:, kept_g], (forms_uxuxg * weights_uug[:, None, :, None]).astype(np.float32)


def add_integrals(
    matrix: SymmetricBlocks, kernel: LocalKernel, functions: TileFunctions, clouds: list[Cloud], team: Team
) -> None:
    """Collective. In each round every rank integrates one patch, and all send their sums to where they are stored."""

    def integrate(patch: list[Cloud]) -> list[Strip]:
        if not patch:
            return []
        sampled = [kernel.on(cloud) for cloud in patch]
        kept_xg = np.concatenate([points_xg for points_xg, _ in sampled], axis=1)
        if not kept_xg.size:
            return []
        total = PatchSum(functions, np.ascontiguousarray(kept_xg))
        for points_xg, forms_uxuxg in sampled:
            for tile in compact_parts(points_xg, TILE):
                total.add(points_xg.take(tile, axis=-1), forms_uxuxg.take(tile, axis=-1))
        return total.strips()

    rounds = -(-len(clouds) // (PATCH * team.size))
    patches = [clouds[start:stop] for start, stop in pairwise(even_bounds(len(clouds), rounds * team.size))]
    if team.size > 1:  # patches of like cost go into the same round, so that no rank waits long
        costs = np.zeros(len(patches))
        for number in range(team.rank, len(patches), team.size):
            costs[number] = sum(_cost(functions.sample, points_xg) for points_xg, _ in patches[number])
        patches = [patches[number] for number in np.argsort(team.sum(costs), kind="stable")]
    for strips in thread_map(integrate, patches[team.rank :: team.size]):
        matrix.add_everywhere(strips)


def _cost(sample: Sampler, points_xg: Array) -> float:
    return points_xg.shape[1] * len(sample.reaching(points_xg).functions_a) ** 2
