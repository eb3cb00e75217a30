"""Exchange and correlation in an LDA or a GGA. With n the valence plus the partial-core density,

    E = ∫ e(n, ∇n)          v = ∂e/∂n - ∇·∂e/∂∇n          <δn|K|δn'> = ∫ (δn, ∇δn) · ∂²e/∂(n, ∇n)² · (δn', ∇δn')

`xc/derivatives.py` has the derivatives of e at a point, and `xc/on_mesh.py` the gradients and the divergence on a mesh.
"""

from functools import cache, partial

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.grids.scf_grid import ScfGrid
from mpi_tddft.grids.spheres import sphere_forces, superpose
from mpi_tddft.spaces.space import Space
from mpi_tddft.terms.term import Contribution, Electrons, Evaluate, Model, Term
from mpi_tddft.xc.derivatives import kernel_forms, spin_kernel_forms
from mpi_tddft.xc.egg_box import EggBox
from mpi_tddft.xc.functionals import Functional
from mpi_tddft.xc.on_mesh import xc_potential


class ExchangeCorrelation(Term):
    name = "xc"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        assert model.functional
        self._functional: Functional = model.functional
        self._forms = partial(kernel_forms, model.functional)
        self._spin_forms = partial(spin_kernel_forms, model.functional)
        self._egg_box = cache(partial(EggBox, model.species, model.functional))

    @staticmethod
    def applies(model: Model) -> bool:
        return model.functional is not None and model.functional.has_energy

    def in_scf(self, grid: ScfGrid) -> Evaluate:
        mesh, system = grid.mesh, grid.system
        core_g = superpose(mesh, system.cores, dtype=np.float32)
        egg_box = self._egg_box(mesh.spacing, grid.team)
        ripple, ripple_forces_cx = egg_box(system.kinds_c, system.symmetry.positions_cx)

        def evaluate(electrons: Electrons) -> Contribution:
            density_ug = electrons.density_ug + core_g / len(electrons.density_ug)
            energy, potential_ug = xc_potential(mesh, self._functional, density_ug, grid.third)

            def forces() -> Array:
                """The partial cores move with their atoms."""
                return sphere_forces(mesh, system.cores, potential_ug.mean(axis=0)) - ripple_forces_cx / grid.team.size

            return Contribution(energy - ripple, potential_ug, forces=forces)

        return evaluate

    def add_to_kernel(self, space: Space) -> None:
        space.kernel.add_local(self._forms, self._functional.gradient)

    def add_to_spin_kernel(self, space: Space) -> None:
        space.kernel.add_local(self._spin_forms, self._functional.gradient)
