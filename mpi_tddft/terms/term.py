"""What a term is: one interaction, with whichever of an energy, a potential, forces and a kernel it has.

    energy E[n]          potential v = δE/δn          kernel K = δv/δn          forces -∂E/∂R at fixed n

A term keeps them in one file, so that they cannot drift apart, and `listed.py` names it. Densities and potentials have
an axis of spin channels u. Without spin there is one channel, which holds all electrons.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mpi_tddft.arrays import Array
from mpi_tddft.footprint import Footprint
from mpi_tddft.grids.scf_grid import ScfGrid
from mpi_tddft.medium.continuum import Continuum
from mpi_tddft.orbitals.species import Species
from mpi_tddft.orbitals.system import System
from mpi_tddft.spaces.space import Space
from mpi_tddft.xc.functionals import Functional


@dataclass(frozen=True, eq=False)
class Model:
    """What decides which terms a ground state or a response has."""

    species: tuple[Species, ...]
    functional: Functional | None
    """None in the random-phase approximation."""
    field_x: tuple[float, ...] = (0.0, 0.0, 0.0)
    """A static electric field, in the user's frame."""
    medium: Continuum | None = None
    interacting: bool = True
    """False for independent electrons, whose response has no kernel."""


@dataclass(frozen=True, eq=False)
class States:
    """The filled states of an SCF step."""

    density_ue: Array
    heights_q: Sequence[Array]
    """The levels, from the Fermi level."""
    occupations_q: Sequence[Array]
    weighted_density: Callable[[Sequence[Array]], Array]
    """From a factor for each level to the pair vectors Σ f × factor |state><state|."""


@dataclass(frozen=True, eq=False)
class Electrons:
    """What a term may depend on: the states of an SCF step, or in the first guess the neutral atoms."""

    density_ug: Array
    """The valence density on this rank's slab of the mesh."""
    states: States | None = None
    shares_uc: Array | None = None
    """In the first guess, each channel's share of each neutral atom."""


@dataclass(frozen=True, eq=False)
class Contribution:
    """A term's answer for some electrons. What is the same in all channels may lack their axis."""

    energy: float
    potential_ug: Array | float = 0.0
    """The local part of δE/δn, on the mesh."""
    operator_ue: Array | float = 0.0
    """Any other part, as pair vectors."""
    forces: Callable[[], Array | float] = lambda: 0.0
    """This rank's share, before the group's average. The SCF adds the orbitals' motion in `potential_ug`."""


Evaluate = Callable[[Electrons], Contribution]


class Term:
    """A term overrides what it has. It lives as long as the species stay the same, and may keep tables for them."""

    name = ""
    """Its kernel is timed as the stage `<name>_kernel`."""
    changes_drives = False
    """Whether it also lies between the drives and the particle, and so matters to independent electrons."""
    scf_share = 0.0
    """For the plan: what it adds to the time of a plain SCF, as a share of that."""

    def __init__(self, model: Model) -> None:
        self.model = model

    @staticmethod
    def applies(model: Model) -> bool:
        return True

    def in_scf(self, grid: ScfGrid) -> Evaluate | None:
        """Prepare for one geometry, and return the function that gives the energy, the potential and the forces."""
        return None

    def add_to_kernel(self, space: Space) -> None:
        """Add its parts to `space.kernel`. A term meets the spaces of one representation, one irrep after another."""

    def add_to_spin_kernel(self, space: Space) -> None:
        """The same for a space of one channel that holds the magnetization n↑ - n↓ of a closed shell.

        Its kernel is (K↑↑ - K↑↓) / 2, so a term that sees only the charge adds nothing.
        """

    def footprint(self, system: System, channels: int) -> Footprint | None:
        """For the plan: what all ranks of a group hold for it, beside the Coulomb and the local kernels."""
        return None
