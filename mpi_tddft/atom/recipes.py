"""The radii of the pseudopotentials that are generated on demand."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    radii: tuple[float, ...]
    """The matching radius of each angular momentum from s upwards, in bohr."""
    core_radius: float | None
    """Inside it the partial core departs from the true core. None for no partial core."""
    relativistic: bool = False


RECIPES = {
    "H": Recipe((1.25, 1.25, 1.25), None),
    "C": Recipe((1.50, 1.50, 1.50, 1.50), 1.30),
    "N": Recipe((1.40, 1.40, 1.40, 1.40), 1.25),
    "O": Recipe((1.30, 1.30, 1.30, 1.30), 1.20),
    "Na": Recipe((2.80, 2.80, 2.80), 2.20),
    "Mg": Recipe((2.40, 2.40, 2.40), 2.00),
    "Al": Recipe((2.15, 2.15, 2.15, 2.15), 1.80),
    "Si": Recipe((1.90, 1.90, 1.90, 1.90), 1.70),
    "P": Recipe((1.80, 1.80, 1.80, 1.80), 1.60),
    "S": Recipe((1.70, 1.70, 1.70, 1.70), 1.50),
    "Cl": Recipe((1.65, 1.65, 1.65, 1.65), 1.45),
    "K": Recipe((3.50, 3.70, 3.50), 3.00),
    "Cu": Recipe((2.15, 2.35, 2.15, 2.15), 2.20),
    "Ag": Recipe((2.49, 2.72, 2.49, 2.49), 2.966),
    "Au": Recipe((2.40, 2.70, 2.40, 2.40), 2.60, relativistic=True),
}
