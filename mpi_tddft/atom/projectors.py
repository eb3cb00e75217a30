"""The separable form of a pseudopotential: a smooth local part and Kleinman-Bylander projectors."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from mpi_tddft.arrays import Array
from mpi_tddft.atom.configuration import LETTERS
from mpi_tddft.atom.pseudopotential import GRID, Channel, Pseudopotential, fade, reach, tabulate
from mpi_tddft.errors import InputError
from mpi_tddft.orbitals.species import Radial

_SAME_POTENTIAL = 1.2e-4
"""Channels that differ by less than this, in hartree, have left the core."""
_LOST_NORM = 1e-8
"""The share of a projector's squared norm that its cutoff may drop."""
_MARGIN = 0.02
"""In hartree: the least distance between two reference energies, and from a reference energy down to a ghost."""


@dataclass(frozen=True, eq=False)
class Separable:
    local_r: Array
    local_radius: float
    """Beyond it the local potential is that of a point charge."""
    projectors: tuple[Radial, ...]
    """Normalized."""
    energies: tuple[float, ...]


def separate(pseudo: Pseudopotential, screening_r: Array) -> Separable:
    """Projectors up to two above the highest valence l. Refuses a pseudopotential with a ghost state.

    An empty channel below an occupied one, such as silver's p, takes part in bonds and gets two projectors.
    """
    occupied = {shell.l for shell in pseudo.shells}
    ionic_lr = pseudo.ionic_lr[: min(max(occupied) + 2, 3) + 1]
    local_r, radius = _local_potential(pseudo)
    projectors: list[Radial] = []
    energies: list[float] = []
    for l, ionic_r in enumerate(ionic_lr):
        channel = Channel(GRID, l, ionic_r + screening_r)
        lowest = min(channel.lowest()[0], 0.0)
        references = [lowest, max(lowest + _MARGIN, 0.0)] if l < max(occupied) and l not in occupied else [lowest]
        waves_jr = [channel.regular(energy, 1.1 * radius) for energy in references]
        shapes_jr, energies_j = _project(waves_jr, (ionic_r - local_r) * fade(0.95 * radius, radius))
        if _states_below(Channel(GRID, l, local_r + screening_r), shapes_jr, energies_j, lowest - _MARGIN):
            raise InputError(
                f"the pseudopotential of {pseudo.element} has a ghost state in its {LETTERS[l]} channel: a spurious "
                "level below the true one. Supply a .psf made with other radii, as "
                f'`pseudopotentials = {{ {pseudo.element} = "{pseudo.element}.psf" }}` under [ground_state]'
            )
        for shape_r in shapes_jr:
            cutoff = reach(np.cumsum((shape_r**2 * GRID.steps_r)[::-1])[::-1], _LOST_NORM)
            projectors.append(tabulate(l, cutoff, GRID.radii_r, shape_r * fade(0.98 * cutoff, cutoff) / GRID.radii_r))
        energies.extend(energies_j.tolist())
    return Separable(local_r, radius, tuple(projectors), tuple(energies))


def _local_potential(pseudo: Pseudopotential) -> tuple[Array, float]:
    """The potential of the charge exp[−(sinh(1.82 r / r_core) / sinh 1)²] of Soler et al., and where that ends."""
    if len(pseudo.ionic_lr) > 1:
        core_radius = reach(np.ptp(pseudo.ionic_lr, axis=0), _SAME_POTENTIAL)
    else:
        core_radius = reach(pseudo.ionic_lr[0] + pseudo.valence / GRID.radii_r, 10 * _SAME_POTENTIAL)
    charge_r = np.exp(-((np.sinh(np.minimum(1.82 * GRID.radii_r / core_radius, 4.0)) / np.sinh(1.0)) ** 2))
    return -pseudo.valence * GRID.hartree(charge_r) / GRID.volume_integral(charge_r), 1.25 * core_radius


def _project(waves_jr: list[Array], difference_r: Array) -> tuple[Array, Array]:
    """Normalized δV u and their energies, for waves made orthogonal in the metric δV (Blöchl's form)."""
    done: list[Array] = []
    for wave_r in waves_jr:
        for other_r in done:
            wave_r = wave_r - other_r * (other_r @ (difference_r * wave_r)) / (other_r @ (difference_r * other_r))
        done.append(wave_r)
    shapes_jr = np.array(done) * difference_r
    norms_j = shapes_jr**2 @ GRID.steps_r
    return shapes_jr / np.sqrt(norms_j)[:, None], norms_j / ((shapes_jr * done) @ GRID.steps_r)


def _states_below(local: Channel, shapes_jr: Array, energies_j: Array, energy: float) -> int:
    """The number of levels of H + B D Bᵀ below E.

    By Sylvester's law of inertia it is that of H, plus the positive eigenvalues of D⁻¹ + Bᵀ (H − E)⁻¹ B, less D's.
    """
    local_count = len(eigvalsh_tridiagonal(*local.bands, select="v", select_range=(-np.inf, energy), tol=1.0))
    coupling_jj = np.diag(1 / energies_j) + (shapes_jr * local.grid.steps_r) @ local.resolvent(energy, shapes_jr.T)
    return local_count + int(np.sum(np.linalg.eigvalsh(coupling_jj) > 0)) - int(np.sum(energies_j > 0))
