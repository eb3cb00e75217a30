"""`trajectory.xyz`, from which a relaxation resumes, and `relaxed.xyz`."""

from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from mpi_tddft.arrays import Array
from mpi_tddft.files import atomic
from mpi_tddft.job.checkpoints import set_aside
from mpi_tddft.parallel.team import Team
from mpi_tddft.structure.files import to_atoms, write_structure
from mpi_tddft.structure.model import Structure
from mpi_tddft.units import BOHR_A, HARTREE_EV

_SAME_PLACE_A = 1e-4


class Trajectory:
    """The geometries of a relaxation so far, with their energies and forces."""

    def __init__(self, folder: Path | None, team: Team) -> None:
        self._folder, self._team = folder, team
        self._frames = team.on_first(self._read)
        self.steps = 0

    def _read(self) -> list[Atoms]:
        if not self._folder or not (path := self._folder / "trajectory.xyz").exists():
            return []
        try:
            frames = list(ase.io.iread(path, format="extxyz", parallel=False, do_not_split_by_at_sign=True))
            return [frame for frame in frames if np.isfinite(frame.get_forces().sum() + frame.get_potential_energy())]
        except Exception as error:  # ASE's reader fails on a damaged file with exceptions of every kind
            set_aside(path, error)
            return []

    def _next(self) -> tuple[float, Array]:
        self.steps += 1
        frame = self._frames[self.steps - 1]
        return frame.get_potential_energy() / HARTREE_EV, frame.get_forces() * BOHR_A / HARTREE_EV

    def replay(self, structure: Structure) -> tuple[float, Array] | None:
        """The energy and forces of the next saved frame, if that is this geometry."""
        if self.steps < len(self._frames):
            saved_cx, positions_cx = self._frames[self.steps].positions, structure.positions_cx * BOHR_A
            if saved_cx.shape == positions_cx.shape and np.abs(saved_cx - positions_cx).max() < _SAME_PLACE_A:
                return self._next()
        return None

    def append(self, structure: Structure, energy: float, forces_cx: Array) -> tuple[float, Array]:
        """Save a new frame, and return its energy and forces as a replay would."""
        frame = to_atoms(structure)
        results = self._team.share(
            {"energy": energy * HARTREE_EV, "forces": (forces_cx * HARTREE_EV / BOHR_A).round(8)}
        )
        frame.calc = SinglePointCalculator(frame, **results)
        self._frames[self.steps :] = [frame]
        self._team.on_first(self._write)
        return self._next()

    def _write(self) -> None:
        if self._folder:
            with atomic(self._folder / "trajectory.xyz") as path:
                ase.io.write(path, self._frames, format="extxyz", parallel=False)

    def finish(self, structure: Structure) -> None:
        """Write the relaxed structure."""

        def write() -> None:
            if self._folder:
                with atomic(self._folder / "relaxed.xyz") as path:
                    write_structure(path, structure)

        self._team.on_first(write)
