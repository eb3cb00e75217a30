"""How a term joins a response when its kernel is no matrix between the densities of a representation.

It can give the vectors further *entries*, each the expectation value of an operator between orbitals. Or, as a
`Cavity`, it can act on the *sites* of the representation, which are product functions or the points of a grid.
`spaces/extended.py` wraps a space in such extensions, so that no solver needs to know of them.
"""

from dataclasses import dataclass

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.products.functions import ProductFunctions


@dataclass(frozen=True, eq=False)
class Host:
    """A representation, as an extension sees it."""

    system: System
    channels: int
    team: Team
    pairs_p: Array
    """The pairs of centres whose matrix elements this rank holds."""
    sites: ProductFunctions | Array
    """The product functions, or this rank's points [point, x] of the grid."""
    unit: float = 1.0
    """About the length of a vector whose density has unit Coulomb norm. Further entries are scaled alike."""


class Entries:
    """Further entries of the vectors of one irrep. Every rank is given all of them, for all spin channels."""

    count = 0

    def elements(self, potential_vm: Array) -> Array:
        """The matrix elements [vector, channel, element] on this rank's pairs."""
        raise NotImplementedError

    def expand(self, density_vue: Array) -> Array:
        """The adjoint of `elements`: this rank's share of the entries of some density matrices."""
        raise NotImplementedError

    def kernel(self) -> Array:
        """K, which is diagonal in the entries."""
        raise NotImplementedError


class Extension:
    """It serves all irreps."""

    def entries(self, irrep: int) -> Entries | None:
        return None
