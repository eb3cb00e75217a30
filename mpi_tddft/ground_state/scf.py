"""The self-consistent field of one geometry.

Each step solves (H0 + H_in) c = E S c, fills the levels, and asks the terms for the H_out of those electrons. The free
energy is Tr ρ H0 + Σ E_term - TS, and the field has converged when no element of H_out - H_in exceeds the tolerance.

Between steps, a rank holds only its even share of the elements of each pair vector.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import ConvergenceError, InputError
from mpi_tddft.ground_state.bare import BareHamiltonian, BareTables
from mpi_tddft.ground_state.descent import Descent, starts_wildly
from mpi_tddft.ground_state.dipole import dipole_moment
from mpi_tddft.ground_state.filling import Filling
from mpi_tddft.ground_state.irrep_solvers import LARGE
from mpi_tddft.ground_state.levels import LevelSolver
from mpi_tddft.ground_state.mixing import Mixer
from mpi_tddft.ground_state.spin import Spin
from mpi_tddft.ground_state.spin_orbit import SpinOrbit
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.ground_state.storage import Scattered
from mpi_tddft.ground_state.two_grids import Output, TwoGrids, largest
from mpi_tddft.ground_state.window import Window
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team, even_bounds
from mpi_tddft.terms.listed import terms_of
from mpi_tddft.terms.term import Model, States
from mpi_tddft.units import HARTREE_EV
from mpi_tddft.xc.functionals import functional

log = logging.getLogger("mpi_tddft")

_ROUGH = 0.01 / HARTREE_EV
"""While the error is above this, it hides the rounding of a diagonalization in single precision."""
_STIFFNESS = 3.0
"""An angle in the states moves the elements of H by about a hartree times as much. This leaves room."""
_FEW_ORBITALS = 500
"""With no more, lines stand alone, and an error of 1 meV in the Hamiltonian shows as 0.3% in a spectrum. Rounding
decides which step first meets the tolerance, so the ranks would show too. Such an SCF goes on towards ..."""
_POLISHED, _FLOOR = 0.1, 1e-4 / HARTREE_EV
"""... this share of the tolerance, but no lower than this, which is five times the rounding, ..."""
_POLISHING_STEPS = 5
"""... for up to this many further steps."""


class Method:
    """All of the engine that does not depend on the positions. Its tables serve every geometry."""

    def __init__(self, model: Model, spacing: float) -> None:
        self.model, self.spacing = model, spacing
        self.terms = terms_of(model)
        self.tables = BareTables(model.species)
        self.has_energy = model.functional is None or model.functional.has_energy


@dataclass(frozen=True)
class ScfSettings:
    """In atomic units."""

    temperature: float
    tolerance: float
    max_iterations: int
    spin: Spin = field(default_factory=Spin)
    polish: bool = False
    """Whether a small system goes on beyond the tolerance."""
    forces: bool = True
    close_guess: bool = True
    """Whether a guess comes from nearly the same geometry."""


@dataclass(frozen=True, eq=False)
class ConvergedField:
    """What an SCF gives. Its states stay with the ranks until they are asked for."""

    state: GroundState
    """Without its eigenvectors. Its levels without electrons may be estimates."""
    iterations: int
    screening_ue: Array
    """How far the Hamiltonian has moved from that of the neutral atoms."""
    levels: LevelSolver

    def _no_energy(self) -> InputError:
        xc = functional(self.state.functional)
        remedy = f"Use another functional for them, such as {xc.borrowed_forces}"
        return InputError(f"{xc.name} is a potential with no energy and no forces. {remedy}")

    @property
    def energy(self) -> float:
        if self.state.total_energy is None:
            raise self._no_energy()
        return self.state.total_energy

    @property
    def forces_cx(self) -> Array:
        if self.state.forces_cx is None:
            raise self._no_energy()
        return self.state.forces_cx

    def dipole_x(self, team: Team) -> Array:
        """In e bohr, about the user's origin. Collective."""
        return dipole_moment(self.state, self.levels.density(self.state.filling), team)

    def scattered(self) -> Scattered:
        """With all levels and states."""
        filling, held = self.levels.complete()
        state = replace(self.state, energies_q=tuple(filling.energies_q))
        return Scattered(replace(state, fermi_level=filling.fermi_level, fermi_splitting=filling.fermi_splitting), held)


class Scf:
    """The matrices and the grid of one geometry."""

    def __init__(
        self,
        system: System,
        method: Method,
        settings: ScfSettings,
        team: Team,
        windows: dict[int, Window] | None = None,
    ) -> None:
        """It takes over the `windows` of a nearby geometry, if any."""
        settings.spin.check(system)
        self._system, self._method, self._settings, self._team = system, method, settings, team
        self._bare = BareHamiltonian(system, method.tables, team)
        self._grids = TwoGrids(system, method.terms, method.spacing, team)
        overlap_e = self._whole(self._bare.overlap_e[None])[0]
        accuracy = self._polished_tolerance() / _STIFFNESS
        self._coupling = SpinOrbit(system, method.tables.projection) if system.spin_orbit else None
        channels = settings.spin.channels
        self._levels = LevelSolver(system, overlap_e, channels, team, accuracy, windows or {}, self._coupling)
        self._own = team.span(system.pairs.size)
        self._recount_energy = 0.0
        """What the last step's energy owes to the correction of its number of electrons."""

    def converge(self, screening_ue: Array | None, on_step: Callable[[Callable[[], Array]], None]) -> ConvergedField:
        """Start from a guess of the screening, if any.

        After each step, `on_step` gets a collective function that gives the next guess, from which an SCF can resume.
        """
        settings, mixer = self._settings, Mixer(self._system, self._bare.overlap_e, self._team)
        atoms_ue = self._grids.start(settings.spin.first_shares(self._system))
        input_ue = atoms_ue if screening_ue is None else atoms_ue + screening_ue[:, self._own]
        large, error = max(self._system.block_widths) > LARGE, np.inf
        polished, last_polish = self._polished_tolerance(), settings.max_iterations
        is_wild = settings.spin.polarized and self._method.has_energy and starts_wildly(self._system)
        descent = Descent(self._team, from_atoms=screening_ue is None) if is_wild else None
        for iteration in range(1, settings.max_iterations + 1):
            tolerance = polished if iteration < last_polish else settings.tolerance
            rough = large and error > max(_ROUGH, 5 * settings.tolerance)
            is_held = descent is not None and descent.holds_moment
            unpaired = settings.spin.first_unpaired(self._system) if is_held else settings.spin.unpaired
            filling, states = self._fill(input_ue, unpaired, rough)
            # A close guess may well be better than the coarse mesh, so it is put to the true one at once. A descent
            # compares the energies of its steps, which that mesh gives too poorly.
            is_guess = iteration == 1 and screening_ue is not None and settings.close_guess
            output = self._grids(states, input_ue, np.inf if is_guess or descent else tolerance)
            residual_ue = output.hamiltonian_ue - input_ue
            error, energy = largest(residual_ue, self._team), self._energy(filling, states, output)
            shown = "" if energy is None else f"{energy * HARTREE_EV:.5f} eV, "
            step = {"progress": True, "excess": error / tolerance}
            log.info("SCF step %d: %soff by %.1e eV", iteration, shown, error * HARTREE_EV, extra=step)
            if error < settings.tolerance:
                last_polish = min(last_polish, iteration + _POLISHING_STEPS)
            if error < tolerance and output.evaluation and not rough and not is_held:
                del mixer
                if not self._levels.missed_a_level():
                    state = self._state(filling, *self._energy_and_forces(energy, filling, states, output))
                    return ConvergedField(state, iteration, self._whole(input_ue - atoms_ue), self._levels)
                mixer = Mixer(self._system, self._bare.overlap_e, self._team)  # the same input again, with that level
            elif descent and energy is not None and not descent.is_over(error):
                input_ue = descent(states.density_ue[:, self._own], output.hamiltonian_ue, energy)
            else:
                descent = None
                input_ue = mixer(input_ue, residual_ue, filling, output.correction_ue)
            del output, states  # or their fields would be held beside the next step's
            on_step(partial(self._whole, input_ue - atoms_ue))
        raise ConvergenceError(
            f"the SCF did not converge in {settings.max_iterations} steps: the Hamiltonian still changes by "
            f"{error * HARTREE_EV:.2g} eV. Run again to go on from there, or raise ground_state.max_iterations "
            "or ground_state.temperature_K"
        )

    def _polished_tolerance(self) -> float:
        tolerance, small = self._settings.tolerance, self._system.orbitals.basis.size <= _FEW_ORBITALS
        return min(tolerance, max(_POLISHED * tolerance, _FLOOR)) if small and self._settings.polish else tolerance

    def _whole(self, shard_ue: Array) -> Array:
        counts = np.diff(even_bounds(self._system.pairs.size, self._team.size))
        return np.ascontiguousarray(self._team.join(shard_ue.T, counts).T)

    def _fill(self, input_ue: Array, unpaired: float | None, rough: bool) -> tuple[Filling, States]:
        """From an input Hamiltonian to its filled states."""
        settings, levels = self._settings, self._levels
        fill = partial(
            Filling.of, electrons=self._system.electrons, temperature=settings.temperature, unpaired=unpaired
        )
        filling = levels.solve(self._whole(self._bare.hamiltonian_e + input_ue), fill, rough)
        weighted_density = partial(levels.density, filling)
        density_ue = weighted_density()
        self._recount_energy = 0.0
        if levels.is_single:
            # Rounding miscounts one electron in ten million, which a large particle's potential would show. The
            # correction is as small as the mesh's own rounding, so the energy must get just what the mesh will.
            factor = sum(filled_n.sum() for filled_n in filling.occupations_q) / self._trace(density_ue)
            recounted_ue = (factor * density_ue).astype(np.float32)
            change_ue = recounted_ue[:, self._own] - density_ue[:, self._own]
            self._recount_energy = self._team.total(np.vdot(change_ue, self._bare.hamiltonian_e + input_ue))
            density_ue[:] = recounted_ue
        return filling, States(density_ue, filling.heights_q, filling.occupations_q, weighted_density)

    def _trace(self, density_ue: Array) -> float:
        """Tr ρ S."""
        return self._team.total(np.sum(density_ue[:, self._own] @ self._bare.overlap_e))

    def _energy(self, filling: Filling, states: States, output: Output) -> float | None:
        if not self._method.has_energy:
            return None
        bare = np.sum(states.density_ue[:, self._own] @ self._bare.hamiltonian_e)
        if self._coupling:
            bare += self._coupling.energy(self._levels.filled_spinors(filling))
        return float(self._team.total(bare) + output.energy + filling.entropy_term)

    def _energy_and_forces(
        self, energy: float | None, filling: Filling, states: States, output: Output
    ) -> tuple[float | None, Array | None]:
        """Rounding leaves a state's norm at 1 + δ, which adds f E δ to the energy and shows for deep levels.

        With W = Σ f E |state><state|, which the forces need anyway, the sum of those errors is Tr W S - Σ f E.
        """
        if energy is None:
            return None, None
        weighted_ue = self._levels.density(filling, filling.energies_q)
        band = np.concatenate(filling.occupations_q) @ np.concatenate(filling.energies_q)
        rounding = self._trace(weighted_ue) - band + self._recount_energy
        forces_cx = self._forces(filling, weighted_ue, states, output) if self._settings.forces else None
        return float(energy - rounding), forces_cx

    def _forces(self, filling: Filling, weighted_ue: Array, states: States, output: Output) -> Array:
        """In the user's frame. Only distinct atoms and part of the grid were visited, so the group's mean is taken."""
        assert output.evaluation
        symmetry, density_ue = self._system.symmetry, states.density_ue
        forces_cx = self._bare.forces(density_ue.sum(axis=0), weighted_ue.sum(axis=0))
        forces_cx += self._grids.true.forces(density_ue, output.evaluation)
        if self._coupling:
            forces_cx += self._coupling.forces(self._levels.filled_spinors(filling))
        images_scx = self._team.sum(forces_cx)[symmetry.images_sc] * symmetry.signs_sx[:, None]
        return images_scx.mean(axis=0) @ symmetry.rotation_xx

    def _state(self, filling: Filling, energy: float | None, forces_cx: Array | None) -> GroundState:
        system, functional = self._system, self._method.model.functional
        assert functional
        return GroundState(
            system.structure,
            system.species,
            system.kinds_c,
            system.symmetry,
            functional=functional.name,
            temperature=filling.temperature,
            fermi_level=filling.fermi_level,
            energies_q=tuple(filling.energies_q),
            vectors_q=(),
            total_energy=energy,
            forces_cx=forces_cx,
            channels=filling.channels,
            fermi_splitting=filling.fermi_splitting,
        )
