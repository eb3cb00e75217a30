"""What a mesh and an SCF will have to handle, counted by the code that will do it."""

import math
from dataclasses import dataclass

from mpi_tddft.grids.blocks import EDGE, Blocks
from mpi_tddft.grids.mesh import Mesh
from mpi_tddft.grids.poisson import spectrum_size
from mpi_tddft.grids.threefold import Threefold
from mpi_tddft.ground_state.two_grids import coarse_spacing
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import ALONE
from mpi_tddft.terms.listed import terms_of
from mpi_tddft.terms.term import Model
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
    """For each irrep that is diagonalized, its orbitals and the number of irreps that it stands for."""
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
    threefold, partners = Threefold.of(system.symmetry) is not None, system.orbitals.partners()
    true = grid_sizes(system, spacing, threefold)
    coarse = coarse_spacing(system, spacing, true.overlaps)
    return ScfSizes(
        true=true,
        coarse=grid_sizes(system, coarse, threefold) if coarse else None,
        solved=tuple((int(system.orbitals.sizes_q[q]), 1 + len(others)) for q, others in partners.items()),
        threefold=threefold,
        gradient=functional(xc).gradient,
        chemical_elements=len({species.number for species in system.species if not species.ghost}),
        of_terms=1 + sum(term.scf_share for term in terms_of(Model(system.species, functional(xc)))),
    )
