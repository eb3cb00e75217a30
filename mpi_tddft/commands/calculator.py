"""The built-in engine as an ASE calculator, and its static polarizability for ASE's Raman workflow."""

import json
import logging
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators import calculator as ase_calculator
from ase.calculators.polarizability import StaticPolarizabilityCalculator

from mpi_tddft.arrays import Array
from mpi_tddft.commands.functions import compute_response
from mpi_tddft.errors import ConvergenceError, InputError
from mpi_tddft.ground_state.scf import ConvergedField
from mpi_tddft.ground_state.spin import Spin
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.job.checkpoints import Checkpoints
from mpi_tddft.job.engine import Engine
from mpi_tddft.job.pipeline import running
from mpi_tddft.job.species import build_system
from mpi_tddft.job.watch import Watch
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.launch import world
from mpi_tddft.settings.reading import check_settings
from mpi_tddft.structure.electrons import statements
from mpi_tddft.structure.files import from_atoms
from mpi_tddft.structure.model import Structure
from mpi_tddft.symmetry.frame import Symmetry
from mpi_tddft.symmetry.point_group import find_symmetry, no_symmetry, subgroups
from mpi_tddft.units import BOHR_A, FORCE_EV_A, HARTREE_EV
from mpi_tddft.xc.functionals import functional

log = logging.getLogger("mpi_tddft")

_ABSORBING = 0.05
"""The share of α that may be imaginary. In its derivative, which Raman spectra need, that share is twice as large."""
_EXACT = 1e-6
"""In bohr. Far below any finite difference, which a job's tolerance would round back to the symmetric place."""
_STRUCTURE_KEYS = ("charge", "symmetry")


def _symmetry_in_place(positions_cx: Array, kinds_c: Array, field_x: Array) -> Symmetry:
    """The symmetry about the user's own origin and axes that keeps the field. Any other frame would move the grid."""
    found = find_symmetry(positions_cx, kinds_c, _EXACT)
    origin_x = np.where(np.abs(found.origin_x) < _EXACT, 0.0, found.origin_x)
    if np.abs(found.rotation_xx - np.eye(3)).max() < 1e-12:
        for symmetry in subgroups(found):
            moves_oxx = symmetry.point_group_oxx - np.eye(3)
            if all(np.abs(moves_oxx @ kept_x).max() <= 1e-9 * np.abs(kept_x).max() for kept_x in (origin_x, field_x)):
                return replace(symmetry, origin_x=np.zeros(3), positions_cx=symmetry.positions_cx + origin_x)
    return no_symmetry(positions_cx)


class Calculator(ase_calculator.Calculator):
    """Energy, forces and dipole. The keywords are the keys of a job's `ground_state` table, `charge` and `symmetry`.

    Both energies are the free energy, whose derivatives are the forces. Centres that the array `ghost` marks carry
    only orbitals. Without `charge`, that of the atoms counts. Under mpirun every rank makes the same calls.
    """

    implemented_properties = ["energy", "free_energy", "forces", "dipole"]  # noqa: RUF012

    def __init__(self, **keys: Any) -> None:
        self._engine: Engine | None = None
        super().__init__()
        self.set(**keys)

    def _get_name(self) -> str:
        return "mpi-tddft"

    def set(self, **keys: Any) -> dict[str, Any]:
        """Change keywords, and return those that changed. A refused one leaves the calculator as it was."""
        for key in {"siesta", "saved"} & set(keys):
            raise InputError(f"a Calculator computes its own ground state, so it takes no `{key}`. Remove it")
        given = {**self.parameters, **keys}
        structure = {key: given.pop(key) for key in _STRUCTURE_KEYS if key in given}
        self._job = check_settings({"structure": structure, "ground_state": given})
        checked = self._job.structure.model_dump() | self._job.ground_state.model_dump()
        # ASE writes the parameters to its trajectories as JSON.
        changed = super().set(**{key: json.loads(json.dumps(checked[key], default=str)) for key in keys})
        if changed:
            self.reset()
            self._engine = None
        return changed

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        changes = super().check_state(atoms, tol)
        if self.atoms is not None:
            if not np.array_equal(self.atoms.arrays.get("ghost", ()), atoms.arrays.get("ghost", ())):
                changes = [*changes, "ghost"]
            if repr(statements(self.atoms)) != repr(statements(atoms)):
                changes = [*changes, "charge"]
        return changes

    def calculate(
        self, atoms: Atoms | None = None, properties: Sequence[str] = (), system_changes: Sequence[str] = ()
    ) -> None:
        super().calculate(atoms)
        self.results, field = {}, self._solve(self.atoms)
        results: dict[str, Any] = {"dipole": field.dipole_x(world()) * BOHR_A}
        if field.state.total_energy is not None or set(properties) != {"dipole"}:  # GLLB-SC has a dipole alone
            energy = field.energy * HARTREE_EV
            results |= {"energy": energy, "free_energy": energy, "forces": field.forces_cx * FORCE_EV_A}
        self.results = world().share(results)

    def _solve(self, atoms: Atoms) -> ConvergedField:
        with running(self._job, world()) as (watch, _):
            structure = from_atoms(atoms, self._job.structure.own_charge)
            engine, system = self._prepare(structure, watch)
            return engine.solve(system)

    def _prepare(self, structure: Structure, watch: Watch) -> tuple[Engine, System]:
        """The engine and its species last as long as the centres are the same."""
        given, team, engine = self._job.ground_state, world(), self._engine
        before = engine.system if engine else None
        if not (
            engine
            and before
            and np.array_equal(before.structure.numbers_c, structure.numbers_c)
            and np.array_equal(before.structure.ghost_c, structure.ghost_c)
        ):
            before = team.on_first(lambda: build_system(structure, given, False))
            engine = Engine(given, team, Checkpoints(None, ""), watch)
        symmetry = no_symmetry(structure.positions_cx)
        if self._job.structure.symmetry:
            alike_c = Spin.of(structure, given).kinds(before.kinds_c)
            symmetry = team.share(_symmetry_in_place(structure.positions_cx, alike_c, np.array(given.field_V_A)))
        engine.watch = watch
        self._engine = engine
        return engine, engine.move_to(System(structure, before.species, before.kinds_c, symmetry))

    def get_number_of_iterations(self) -> int:
        """The SCF steps of the last geometry."""
        return self._engine.last[1].iterations if self._engine and self._engine.last else 0

    def get_ground_state(self, atoms: Atoms, path: str | Path | None = None) -> GroundState:
        """The ground state of these atoms, for `compute_response`. Several ranks need the `path` of a file for it."""
        if path is None and world().size > 1:
            raise InputError("several ranks share the ground state through a file. Give `path`")
        if functional(self._job.ground_state.xc).has_energy:
            self.get_potential_energy(atoms)
        elif self.check_state(atoms) or not (self._engine and self._engine.last):  # it has states, but no energy
            self.atoms, self.results = atoms.copy(), {}
            self._solve(atoms)
        assert self._engine and self._engine.last
        return self._engine.last[1].scattered().pooled(world(), None if path is None else Path(path).absolute())


class Polarizability(StaticPolarizabilityCalculator):
    """α at one energy, from the ground state of `calculator` or else of the atoms' own `Calculator`.

    The other keywords are keys of a job's `response` table, such as `kernel` and `representation`.
    """

    def __init__(self, calculator: Calculator | None = None, *, energy_eV: float = 0.0, **response: Any) -> None:
        for key in {"enabled", "start_eV", "stop_eV", "step_eV", "directions"} & set(response):
            raise InputError(f"a Polarizability gives the whole tensor at `energy_eV`, and takes no `{key}`. Remove it")
        self._calculator = calculator
        self._response = {"start_eV": energy_eV, "stop_eV": energy_eV, "broadening_eV": 0.001} | response
        check_settings({"response": self._response})

    def __call__(self, atoms: Atoms) -> Array:
        """The real part of the tensor in ASE's unit, e² Å² / eV."""
        calculator, team = self._calculator or atoms.calc, world()
        if not isinstance(calculator, Calculator):
            raise InputError("a Polarizability needs an mpi_tddft.Calculator. Attach one to the atoms, or pass one")
        with ExitStack() as stack:
            path = None
            if team.size > 1:
                # The working folder is the one place that the ranks of all nodes can be expected to see.
                folder = team.on_first(lambda: stack.enter_context(tempfile.TemporaryDirectory(dir=".")))
                path = Path(folder, "ground_state.h5")
            state = calculator.get_ground_state(atoms, path)
            result = compute_response(state, analysis={"partials": []}, **self._response)
        if not result.converged:
            raise ConvergenceError("the polarizability did not converge. Raise max_iterations or broadening_eV")
        assert result.spectrum
        alpha_xx = result.spectrum.alpha_wxx[0]
        if (dropped := np.linalg.norm(alpha_xx.imag) / np.linalg.norm(alpha_xx)) > _ABSORBING and team.rank == 0:
            log.warning(
                f"{result.spectrum.energies_w[0]:g} eV lies on a resonance, where Im α is {dropped:.0%} of α. A "
                "Polarizability gives the real part alone, so Raman intensities from it can be far too low. Move "
                "energy_eV off the resonance, or take the complex α from compute_response"
            )
        return alpha_xx.real * BOHR_A**2 / HARTREE_EV
