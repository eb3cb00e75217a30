"""Relaxation by ASE's BFGS, in coordinates that keep the symmetry and that a model of springs makes well scaled."""

from collections.abc import Callable, Iterator

import numpy as np
from ase.optimize import BFGS
from ase.parallel import DummyMPI
from ase.utils.abc import Optimizable
from scipy.sparse import bsr_array, coo_array, eye_array, kron
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.errors import ConvergenceError
from mpi_tddft.orbitals.system import System
from mpi_tddft.structure.checks import radii
from mpi_tddft.units import BOHR_A, HARTREE_EV

Evaluate = Callable[[System], tuple[float, Array]]
"""The energy, and the forces in the user's frame."""
_LONGEST_STEP = 0.5
"""In bohr: a tenth of a metal's bond, within which the energy is nearly quadratic."""
_BONDED = 1.3
"""Atoms are joined by a spring up to this many times the sum of their radii, which leaves out second neighbours."""
_STIFFNESS, _STIFFNESS_POWER, _STIFFEST = 22.0, 4.3, 0.5
"""A bond of length d has the stiffness 22 / d^4.3 a.u. That is 0.015 for silver, and C-H reaches the cap."""
_ACROSS = 0.1
"""The stiffness across a bond over that along it. It stands for the angles."""
_FLOOR = 1e-3
"""The stiffness of every coordinate by itself, so that rigid motions and loose atoms have some."""


def _symmetric_moves(system: System) -> Array:
    """Orthonormal displacements [centre × x, move] that keep the point group and leave the ghosts alone."""
    symmetry, moves = system.symmetry, []
    operations_oxx, images_oc = symmetry.point_group_oxx, symmetry.point_images_oc
    for c in np.unique(images_oc.min(axis=0)[~system.structure.ghost_c]):
        # The mean of the operations that keep an atom projects onto the directions in which it may move.
        values, vectors = np.linalg.eigh(operations_oxx[images_oc[:, c] == c].mean(axis=0))
        for direction_x in vectors.T[values > 0.5]:
            move_cx = np.zeros(symmetry.positions_cx.shape)
            np.add.at(move_cx, images_oc[:, c], operations_oxx @ direction_x)
            moves.append(move_cx.ravel() / np.linalg.norm(move_cx))
    return np.reshape(moves, (len(moves), symmetry.positions_cx.size)).T


def _springs(system: System) -> coo_array:
    """A model Hessian: each bond is a spring that stiffens as it shortens."""
    positions_cx, structure = system.symmetry.positions_cx, system.structure
    radii_c = np.where(structure.ghost_c, 0.0, radii(structure.numbers_c))
    one, two = KDTree(positions_cx).query_pairs(2 * _BONDED * radii_c.max(), output_type="ndarray").T
    bonds_px = positions_cx[two] - positions_cx[one]
    lengths_p = np.linalg.norm(bonds_px, axis=1)
    bonded_p = (lengths_p < _BONDED * (radii_c[one] + radii_c[two])) & (radii_c[one] * radii_c[two] > 0)
    stiffness_p = bonded_p * np.minimum(_STIFFEST, _STIFFNESS / lengths_p**_STIFFNESS_POWER)
    blocks_pxx = bonds_px[:, :, None] * bonds_px[:, None] / lengths_p[:, None, None] ** 2 + _ACROSS * np.eye(3)
    bonds = np.arange(len(one))
    identity = eye_array(len(radii_c), format="csr")
    stretch = kron(identity[one] - identity[two], np.eye(3))
    springs = bsr_array((blocks_pxx * stiffness_p[:, None, None], bonds, [*bonds, len(one)]), (3 * len(one),) * 2)
    return (stretch.T @ springs @ stretch + _FLOOR * eye_array(positions_cx.size)).tocoo()


class _Scaled(Optimizable):
    """The energy over coordinates in which the model Hessian is the identity."""

    def __init__(self, system: System, evaluate: Evaluate) -> None:
        self._start, self._evaluate, self.system = system, evaluate, system
        self._moves = _symmetric_moves(system)
        values, vectors = np.linalg.eigh(self._moves.T @ (_springs(system) @ self._moves))
        self._scaled = self._moves @ (vectors / np.sqrt(values)) @ vectors.T  # shifts = moves × Hessian^(-1/2) x
        self.set_x(np.zeros(len(values)))

    def ndofs(self) -> int:
        return len(self._x)

    def get_x(self) -> Array:
        return self._x.copy()

    def set_x(self, x: Array) -> None:
        self._x = x.copy()
        self.system = self._start.shifted((self._scaled @ x).reshape(-1, 3))
        self._energy, forces_cx = self._evaluate(self.system)
        forces = (forces_cx @ self.system.symmetry.rotation_xx.T).ravel()
        self._gradient = -forces @ self._scaled
        allowed_cx = (self._moves @ (forces @ self._moves)).reshape(-1, 3)
        self.largest_force = float(np.linalg.norm(allowed_cx, axis=1).max())

    def get_gradient(self) -> Array:
        return self._gradient

    def get_value(self) -> float:
        return self._energy

    def iterimages(self) -> Iterator[None]:
        return iter(())

    def converged(self, gradient: Array, fmax: float) -> bool:
        return self.largest_force < fmax

    def gradient_norm(self, gradient: Array) -> float:
        """The optimizer measures its steps with this: the longest move of an atom."""
        return float(np.linalg.norm((self._scaled @ gradient).reshape(-1, 3), axis=1).max())


def relax(system: System, evaluate: Evaluate, max_force: float, max_steps: int) -> System:
    """The relaxed system. The same evaluations always give the same path, so a trajectory can be replayed."""
    scaled = _Scaled(system, evaluate)
    if scaled.largest_force >= max_force:
        optimizer = BFGS(scaled, logfile=None, alpha=1.0, maxstep=_LONGEST_STEP, comm=DummyMPI())  # type: ignore[arg-type]
        optimizer.run(max_force, max_steps)
    if scaled.largest_force >= max_force:
        raise ConvergenceError(
            f"the relaxation did not converge in {max_steps} steps: the largest force is "
            f"{scaled.largest_force * HARTREE_EV / BOHR_A:.3f} eV/Å. Raise structure.max_relax_steps and run again "
            "to go on from there"
        )
    return scaled.system
