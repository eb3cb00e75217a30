"""What the solvers need of a representation of densities and potentials."""

from typing import Protocol

from mpi_tddft.arrays import Array


class Space(Protocol):
    """Densities and potentials of one irrep. A vector is this rank's part, and ∫ density × potential is a plain dot."""

    size: int
    interacting: bool
    """False where the kernel is zero."""

    def moment(self, index: int) -> Array:
        """The irrep's part of the potential 1, x, y or z, in the symmetry frame."""

    def elements(self, potential: Array) -> Array:
        """The potential as a pair vector, whole on every rank."""

    def expand(self, density_e: Array) -> Array:
        """The adjoint of `elements`."""

    def interact(self, density: Array) -> Array:
        """The kernel's action on a density."""
