"""A dielectric round the particle, with one constant ε at all frequencies. It enters the response alone.

The particle sits in an empty cavity. Its induced density polarizes the medium, whose reaction field adds to the kernel,
and it is driven by the field inside the cavity. For a sphere of radius a, with α0 the polarizability in vacuum,

    α = f² α0 / (1 - g α0 / a³)          f = 3ε / (2ε + 1)          g = 2 (ε - 1) / (2ε + 1)

and in any cavity σ = 4π ω Im α / (c √ε). `medium/surface.py` has the shape, and `medium/modes.py` the equations.
"""

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.footprint import Footprint
from mpi_tddft.kernel.kernel import Part
from mpi_tddft.medium.cavity import Cavity
from mpi_tddft.orbitals.system import System
from mpi_tddft.spaces.space import Space
from mpi_tddft.symmetry.irreps import axis_irreps
from mpi_tddft.terms.term import Model, Term


class Medium(Term):
    name = "medium"
    changes_drives = True
    _cavity: Cavity | None = None
    """It serves all irreps."""

    @staticmethod
    def applies(model: Model) -> bool:
        return model.medium is not None

    def add_to_kernel(self, space: Space) -> None:
        assert self.model.medium
        if self._cavity is None:
            self._cavity = self.model.medium.cavity(space.system, space.team, space.couple)
            for irrep in axis_irreps(space.system.symmetry):  # light needs them all, and finding them is set-up
                self._cavity.modes(irrep)
        space.ambient = cavity = self._cavity

        def reaction(density_vm: Array) -> Array:
            on_sites_vm = cavity.respond(np.array([space.unfold(one) for one in density_vm]), space.irrep)
            return np.array([space.fold(one)[space.kernel.on_sites] for one in on_sites_vm])

        if self.model.interacting:
            space.kernel.parts.append(Part(space.kernel.on_sites, reaction, cavity.coupling.nbytes))

    def footprint(self, system: System, channels: int) -> Footprint:
        assert self.model.medium
        return Cavity.footprint(len(self.model.medium.surface(system).points_gx), system.symmetry)
