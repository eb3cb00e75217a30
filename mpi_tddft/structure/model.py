"""A finite arrangement of atoms and ghosts."""

from dataclasses import dataclass

from mpi_tddft.arrays import Array


@dataclass(frozen=True, eq=False)
class Structure:
    """Centres in the user's frame. A ghost carries orbitals of its element, but no nucleus and no electrons."""

    numbers_c: Array
    """Atomic numbers, positive for ghosts too."""
    positions_cx: Array
    """In bohr."""
    ghost_c: Array
    layer_c: Array
    """Layers count outwards from 1, as in a Mackay particle. No layer holds both atoms and ghosts."""
    charge: float = 0.0
    unpaired: float | None = None
    """The number of unpaired electrons, up less down, where the source states it."""
    moments_c: Array | None = None
    """The initial magnetic moment of each centre in Bohr magnetons, where the source states any."""
    groups_c: Array | None = None
    """The named parts that each centre belongs to, as ASCII such as `core+upper`, where there are any."""
