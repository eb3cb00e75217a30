"""The built-in SCF, as a job or a calculator drives it from one geometry to the next."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.ground_state.levels import LevelSolver
from mpi_tddft.ground_state.scf import ConvergedField, Method, Scf, ScfSettings
from mpi_tddft.ground_state.spin import Spin
from mpi_tddft.ground_state.window import Window
from mpi_tddft.job.checkpoints import Checkpoints, Screening
from mpi_tddft.job.watch import Watch
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.settings.ground_state import GroundStateInput
from mpi_tddft.terms.term import Model
from mpi_tddft.units import FORCE_EV_A, HARTREE_EV, KELVIN_HARTREE
from mpi_tddft.xc.functionals import functional

_CLOSE = 0.05
"""In bohr, for the root mean square of the centres' moves. Up to here, a guess can beat the SCF's coarse mesh ..."""
_FAR = 1.0
"""... and from here on it is worse than none. Warm atoms move a third as far, unless the particle turns."""


@dataclass(eq=False)
class Engine:
    """The built-in SCF for one set of settings. Each geometry starts from the screening and states of the last."""

    settings: GroundStateInput
    team: Team
    checkpoints: Checkpoints
    watch: Watch
    screening: Screening | None = None
    method: Method | None = None
    last: tuple[System, ConvergedField] | None = None
    spin: Spin | None = None
    iterations: int = 0
    before: tuple[System, LevelSolver] | None = None
    """What holds the states of the last solve, with or without slack."""
    system: System | None = None
    """The last that it was moved to."""
    move: float = 0.0
    """How far that lay from the one before."""
    forces: bool = True

    def move_to(self, system: System) -> System:
        """Get ready for any system of these settings, and return it with the species whose tables are at hand.

        The tables last as long as the species are the same, and the states unless the centres have moved far.
        """
        before = self.system
        if before and _names(before) == _names(system):
            system = replace(system, species=before.species)
        else:
            self.method = None
        self.move = self.team.share(_move(before, system) if before and self.method else np.inf)
        if self.move > _FAR:
            self.forget()
        self.system = system
        return system

    def forget(self) -> None:
        """The next solve starts from the neutral atoms."""
        self.screening = self.before = self.last = None

    def save(self) -> None:
        """Checkpoint the screening of the last SCF step."""
        assert self.screening
        self.checkpoints.save_screening(self.screening, self.team)

    def solve(self, system: System, slack: float = 1.0) -> ConvergedField:
        """Converge to `slack` times the tolerance. Only a solve without slack is kept as the `last`."""
        given, self.last = self.settings, None
        if self.method is None:
            model = Model(system.species, functional(given.xc), tuple(np.array(given.field_V_A) / FORCE_EV_A))
            self.method = Method(model, spacing=np.pi / given.mesh_cutoff(system.species) ** 0.5)
        spin = Spin.of(system.structure, given)
        if self.spin and not self.spin.same_as(spin):
            self.screening = None  # it would lead back to the old moments
        self.spin = spin
        settings = ScfSettings(
            temperature=max(given.temperature_K, 1.0) * KELVIN_HARTREE,  # at zero, no Fermi level could be found
            tolerance=slack * given.tolerance_eV / HARTREE_EV,
            max_iterations=given.max_iterations,
            spin=spin,
            polish=slack == 1,
            forces=self.forces,
            close_guess=not _CLOSE < self.move <= _FAR,  # beyond that, any guess is a checkpoint's
        )

        steps = itertools.count(1)

        def on_step(screening: Callable[[], Array]) -> None:
            request, is_last = self.watch.stop_request(self.team), next(steps) == given.max_iterations
            if request or is_last or self.checkpoints.due(self.team):
                self.screening = Screening.of(system.pairs, screening())
                self.save()
            if request:
                raise request

        guess_ue = self.screening.on(system.pairs) if self.screening else None
        if guess_ue is not None and len(guess_ue) != spin.channels:
            guess_ue = None
        windows = self._take_windows(system, is_related=guess_ue is not None)
        solved = Scf(system, self.method, settings, self.team, windows).converge(guess_ue, on_step)
        self.before = system, solved.levels
        self.screening = Screening.of(system.pairs, solved.screening_ue)
        self.last = (system, solved) if slack == 1 else None
        self.iterations += solved.iterations
        return solved

    def _take_windows(self, system: System, is_related: bool) -> dict[int, Window]:
        """The last solve's states, if its orbitals were adapted in the same way."""
        before, self.before = self.before, None
        if before and is_related and np.array_equal(before[0].orbitals.index_qa, system.orbitals.index_qa):
            return before[1].give_up_windows()
        return {}


def _names(system: System) -> list[tuple[int, bool, int]]:
    """With the same settings, these tell species apart. Diffuse orbitals show in the last."""
    return [(species.number, species.ghost, len(species.orbitals)) for species in system.species]


def _move(one: System, other: System) -> float:
    """The root mean square of the centres' moves about their mean. It is infinite if the pair vectors do not match."""
    if not (
        np.array_equal(one.kinds_c, other.kinds_c)
        and np.array_equal(one.symmetry.signs_sx, other.symmetry.signs_sx)
        and np.array_equal(one.symmetry.images_sc, other.symmetry.images_sc)
    ):
        return np.inf
    return float(np.sqrt(np.var(other.symmetry.positions_cx - one.symmetry.positions_cx, axis=0).sum()))
