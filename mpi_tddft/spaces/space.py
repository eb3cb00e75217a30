"""What the solvers need of a representation of densities and potentials."""

from dataclasses import dataclass
from typing import Protocol

from mpi_tddft.arrays import Array


@dataclass(frozen=True, eq=False)
class Sites:
    """Where a space's densities lie: the product functions of all centres, or this rank's points of a grid."""

    centre_m: Array
    moments_mx: Array
    """The charge of each, and its dipoles about the origin of the symmetry frame."""
    l_m: Array | None = None
    channels_mll: Array | None = None
    """The part of its charge or dipole that comes from orbitals of angular momenta l ≤ l'. A grid has neither."""


class Space(Protocol):
    """Densities and potentials of one irrep, in all spin channels.

    A vector is this rank's part, in single precision, and ∫ density × potential is a plain dot product. The maps
    take blocks of vectors, since they are bound by memory traffic and several vectors cost little more than one.
    """

    interacting: bool
    """False where the kernel is zero."""
    places_m: Array
    """Where this rank's entries lie in the whole vector, whose order does not depend on the ranks."""
    pairs_p: Array
    """The pairs of centres whose matrix elements this rank holds."""

    @property
    def sites(self) -> Sites: ...

    def fold(self, potential_m: Array) -> Array:
        """The vector of a potential of the irrep that is given on the sites, and acts on both spins alike."""

    def unfold(self, density_m: Array) -> Array:
        """The adjoint of `fold`."""

    def elements(self, potential_vm: Array) -> Array:
        """The potentials' matrix elements [vector, channel, element], on this rank's pairs."""

    def expand(self, density_vue: Array) -> Array:
        """The adjoint of `elements`: from density matrices to densities."""

    def interact(self, density_vm: Array) -> Array:
        """The kernel's action."""
