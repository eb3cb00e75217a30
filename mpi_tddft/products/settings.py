"""What decides the size and the accuracy of the product basis."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Accuracy:
    """Thresholds are eigenvalues of the Coulomb metric, in hartree."""

    local: float = 1e-6
    """The least that a local dominant product must add."""
    bilocal: float = 1e-6
    """The least that a bilocal dominant product must add."""
    bond_lmax: int = 3
    """The smooth bond functions that complete each atom's own products reach this angular momentum ..."""
    bond_phase: float = 11.0
    """... and this value of wavenumber times radius."""
    bond_radius: float = 0.8
    """Their radius, as a fraction of the longest orbital's."""
    neighbours: int = 10
    """The most centres that contribute to a pair besides its own two. Equally near ones are never split."""
    ridge: float = 1e-7
    """The weight that keeps the coefficients of nearly dependent functions small."""
    overlap: float = 1e-6
    """Pairs whose orbitals overlap less than this are left out."""
    xc_order: int = 17
    """The order of the angular rule in the bonding region."""
    xc_radial: float = 1.0
    """The density of radial points."""


ACCURACIES = {
    "normal": Accuracy(),
    "high": Accuracy(1e-7, 1e-8, 4, 13.0, 0.8, 18, 1e-8, 1e-7, 29, 1.5),
}
