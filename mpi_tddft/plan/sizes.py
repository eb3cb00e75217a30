"""What a job will have to handle, counted from its geometry and its radial functions."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.drives.light import solved_axes
from mpi_tddft.footprint import Footprint
from mpi_tddft.grids.blocks import EDGE, Blocks
from mpi_tddft.grids.mesh import Mesh
from mpi_tddft.grids.poisson import spectrum_size
from mpi_tddft.grids.threefold import Threefold
from mpi_tddft.ground_state.two_grids import coarse_spacing
from mpi_tddft.observables.listed import OBSERVABLES
from mpi_tddft.observables.requests import Request, requests_of
from mpi_tddft.observables.searches import Search, searches_of
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import ALONE
from mpi_tddft.plan.kernel_costs import KernelSizes, count_kernel
from mpi_tddft.plan.layout import Workload, workloads
from mpi_tddft.products.functions import ProductFunctions
from mpi_tddft.products.settings import ACCURACIES
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.model import response_model
from mpi_tddft.spaces.grid import resolving_spacing
from mpi_tddft.symmetry.irreps import product_irreps
from mpi_tddft.symmetry.point_group import no_symmetry
from mpi_tddft.terms.listed import terms_of
from mpi_tddft.terms.term import Model
from mpi_tddft.units import BOHR_A
from mpi_tddft.xc.functionals import functional


@dataclass(frozen=True)
class GridSizes:
    points: int
    planes: int
    overlaps: float
    """The sum over the points that symmetry leaves of about the squared number of orbitals that reach them."""
    reached: int
    """The points of all blocks that orbitals reach."""
    waves: int
    """The numbers that Poisson's equation sends from the slabs, and then back."""


@dataclass(frozen=True)
class ScfSizes:
    true: GridSizes
    coarse: GridSizes | None
    solved: tuple[tuple[int, int], ...]
    """For each block that is diagonalized, its rows and the number of blocks that it stands for."""
    threefold: bool
    gradient: bool
    chemical_elements: int
    of_terms: float
    """The time with all its terms, over that of a plain SCF."""


def grid_sizes(system: System, spacing: float, threefold: bool = False) -> GridSizes:
    mesh = Mesh.covering(system.orbitals.basis, system.symmetry, spacing, ALONE, threefold)
    blocks = Blocks(mesh, system.orbitals.basis, threefold)
    reached = EDGE**3 * blocks.count * blocks.images
    return GridSizes(math.prod(mesh.shape), mesh.shape[0], blocks.overlaps, reached, spectrum_size(mesh))


def scf_sizes(system: System, spacing: float, xc: str) -> ScfSizes:
    threefold = Threefold.of(system.symmetry) is not None
    if system.spin_orbit:
        solved = [(width, 1) for width in system.block_widths]
    else:
        solved = [(system.width_in(q), 1 + len(others)) for q, others in system.orbitals.partners().items()]
    true = grid_sizes(system, spacing, threefold)
    coarse = coarse_spacing(system, spacing, true.overlaps)
    return ScfSizes(
        true=true,
        coarse=grid_sizes(system, coarse, threefold) if coarse else None,
        solved=tuple(solved),
        threefold=threefold,
        gradient=functional(xc).gradient,
        chemical_elements=len({species.number for species in system.species if not species.ghost}),
        of_terms=1 + sum(term.scf_share for term in terms_of(Model(system.species, functional(xc)))),
    )


_NODES = 60
"""Distances between two kinds that are tabulated, where there are more."""
_SURROUNDINGS = 6
"""With symmetry, the pairs at one distance have about this many different surroundings."""
_SOLVING, _SILVER_LONG = 0.16, 48
"""The share of a projection that grows as the cube of a centre's long-ranged functions, and silver's number of them."""
_MOST_REACHING = 150
"""Orbitals that reach a point inside a large molecule."""
_PANEL_MARGIN = 4.0
"""In bohr. The rows of a panel of the potential reach this much farther than they would for one orbital."""


@dataclass(frozen=True)
class IrrepSizes:
    """Of one irrep of the response."""

    functions: int
    """The length of a density."""
    transitions: float
    flops: float
    """Of one transform to or from electron-hole pairs."""
    kernel: KernelSizes | None
    """Between the product functions."""


@dataclass(frozen=True)
class Sizes:
    """Pairs and points are those that symmetry leaves. Whatever the job does not need is None, zero or empty."""

    atoms: int
    ghosts: int
    electrons: float
    orbitals_q: tuple[int, ...]
    widths_q: tuple[int, ...]
    """Of the states of each block: its orbitals, or those of a spinor's four components."""
    pairs: int
    tables: float
    """The distances at which dominant products are worked out."""
    fits: float
    """The projections, counted in those of a silver particle."""
    reaching: int
    """For a molecule whose kernel has an xc part, the orbitals that reach a typical point."""
    elements: int
    """The length of a pair vector."""
    scf: ScfSizes | None
    fine_grid: GridSizes | None
    """Of the grid representation."""
    product_functions: int
    irreps: dict[int, IrrepSizes]
    channels: int
    """Of spin."""
    spin_orbit: bool
    axes: int
    """The directions of light that are solved."""
    requests: list[Request]
    loads: list[Workload]
    searches: list[Search]
    demands: list[Array]
    """For each request, the sum of its observables' `demands`."""
    terms: dict[str, Footprint]
    observables: list[tuple[str, Footprint]]
    """Both by their stage."""

    @property
    def fields(self) -> int:
        """The densities in a response: one for each channel, or a spinor's charge and magnetization."""
        return 4 if self.spin_orbit else self.channels


def count_sizes(job: Job, system: System, channels: int, read_functional: str | None) -> Sizes:
    """A ground state that is read brings its own functional."""
    if not job.structure.symmetry:  # a saved state still has its own, which the run will undo
        system = System(system.structure, system.species, system.kinds_c, no_symmetry(system.structure.positions_cx))
    pairs = system.pairs
    given = job.response
    built_in = not (job.ground_state.siesta or job.ground_state.saved)
    scf_spacing = np.pi / job.ground_state.mesh_cutoff(system.species) ** 0.5
    model = response_model(job, system, read_functional or job.ground_state.xc)
    requests = requests_of(job, system)
    loads = workloads(requests)
    searches = searches_of(job, system)
    solved = {load.irrep for load in loads} | {search.irrep for search in searches}
    fine_grid, kernels = None, {}
    products = reaching = 0
    fit_cost = 1.0
    if solved and given.representation == "grid":
        spacing = given.grid_spacing_A / BOHR_A if given.grid_spacing_A else resolving_spacing(system)
        fine_grid = grid_sizes(system, spacing)
        functions_q = np.full(len(system.orbitals.sizes_q), fine_grid.points // 2)
    elif solved:
        functions = ProductFunctions(system, ACCURACIES[given.product_accuracy])
        products = functions.basis.size
        functions_q = functions.adapted.sizes_q
        if model.interacting:
            xc = model.functional
            kernels = count_kernel(system, functions, solved, channels, None if functions.molecule else xc)
            reaching = min(system.orbitals.basis.size, _MOST_REACHING) if functions.molecule and xc else 0
        long_count = np.mean([functions.local_y[kind].long_count for kind in system.kinds_c])
        fit_cost = 1 - _SOLVING + _SOLVING * float(long_count / _SILVER_LONG) ** 3
    fill = _panel_fill(system)
    kinds_p = system.kinds_c[pairs.first_p] * len(system.species) + system.kinds_c[pairs.second_p]
    distances = len(np.unique(1000 * kinds_p + pairs.distance_p.round(5)))
    asked = [listing.observable for listing in OBSERVABLES if listing.asked(job)]
    observables = [one for one in asked if requests or not one.perturbation]
    return Sizes(
        atoms=int((~system.structure.ghost_c).sum()),
        ghosts=int(system.structure.ghost_c.sum()),
        electrons=max(1.0, system.electrons),
        orbitals_q=tuple(system.orbitals.sizes_q.tolist()),
        widths_q=tuple(system.block_widths),
        pairs=len(pairs.first_p),
        tables=min(distances, _NODES * len(np.unique(kinds_p))),
        fits=min(len(pairs.first_p), _SURROUNDINGS * distances) * fit_cost,
        reaching=reaching,
        elements=pairs.size,
        scf=scf_sizes(system, scf_spacing, job.ground_state.xc) if built_in else None,
        fine_grid=fine_grid,
        product_functions=products,
        irreps={q: _irrep(system, channels, q, fill, int(functions_q[q]), kernels.get(q)) for q in sorted(solved)},
        channels=channels,
        spin_orbit=system.spin_orbit,
        axes=solved_axes(job, system),
        requests=requests,
        loads=loads,
        searches=searches,
        demands=[np.sum([one.observable.demands(job, system) for one in r.listings], axis=0) for r in requests],
        terms={f"{term.name}_kernel": own for term in terms_of(model) if (own := term.footprint(system, channels))},
        observables=[(one.stage or "analysis", taken) for one in observables if (taken := one.footprint(job, system))],
    )


def _irrep(
    system: System, channels: int, irrep: int, fill: float, functions: int, kernel: KernelSizes | None
) -> IrrepSizes:
    """The blocks are taken to be filled in proportion to their sizes."""
    sizes_q = system.orbitals.sizes_q.astype(float)
    filled = min(1.0, max(1.0, system.electrons) / 2 / sizes_q.sum())
    levels_q = np.array([block.levels for block in system.spinor_blocks]) if system.spin_orbit else sizes_q
    products_q = product_irreps(system.symmetry, irrep)
    others_q = np.array([system.width_in(products_q[q]) for q in system.block_irreps], float)
    transitions_q = filled * levels_q * (1 - filled) * others_q
    # A spinor's four fields meet a quarter of its orbitals each. Its charge and magnetization each take an outer sum.
    outer_sums = 2 if system.spin_orbit else 1
    flops = 2 * np.sum((fill * filled * levels_q * system.block_widths + outer_sums * transitions_q) * others_q)
    return IrrepSizes(functions, channels * float(transitions_q.sum()), channels * float(flops), kernel)


def _panel_fill(system: System) -> float:
    """The share of the potential's matrix that its panels hold. Symmetry folds a row's entries onto fewer places."""
    basis, entries = system.orbitals.basis, 0.0
    kinds = np.unique(basis.kinds_c)
    trees = {kind: KDTree(basis.positions_cx[basis.kinds_c == kind]) for kind in kinds}
    lengths = {kind: [f.cutoff for f in basis.radials_y[kind] for _ in range(2 * f.l + 1)] for kind in kinds}
    for one, two in product(kinds, repeat=2):
        reaches, counts = np.unique(np.add.outer(lengths[one], lengths[two]), return_counts=True)
        entries += counts @ trees[one].count_neighbors(trees[two], reaches + _PANEL_MARGIN)
    return float(1 - (1 - entries / basis.size**2) ** math.sqrt(len(system.orbitals.sizes_q)))
