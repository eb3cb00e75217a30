"""The levels of a species' final tables, by a solver that shares nothing with the generator's."""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import newton
from scipy.special import spherical_jn

from mpi_tddft.atom.all_electron import solve_atom
from mpi_tddft.atom.build import BasisChoice, FreeAtom
from mpi_tddft.atom.configuration import rank
from mpi_tddft.atom.pseudopotential import GRID
from mpi_tddft.units import HARTREE_EV

_BOX = 26.0
_POINTS = slice(3, int(_BOX / GRID.steps_r[0]) - 1, 4)


def _local_potential(free, species):
    pairs = zip(species.populations, species.orbitals, strict=True)
    confined_r = sum(electrons * orbital(GRID.radii_r) ** 2 for electrons, orbital in pairs) / (4 * np.pi)
    return species.neutral_potential(GRID.radii_r) - GRID.hartree(confined_r) + free.screening_r


def of_j(species, l, j):
    """The scalar species that the states of one j feel."""
    l_dot_s = (j * (j + 1) - l * (l + 1) - 0.75) / 2
    energies = np.add(species.projector_energies, l_dot_s * np.array(species.spin_orbit_energies))
    return replace(species, projector_energies=tuple(energies), spin_orbit_energies=None)


def basis_levels(free, species, l):
    """In the free atom's screening, and in the species' own orbitals."""
    radii_r, step = GRID.radii_r, GRID.steps_r[0]
    waves_ar = np.array([radii_r * orbital(radii_r) for orbital in species.orbitals if orbital.l == l])
    slopes_ar = np.diff(waves_ar, prepend=0.0) / step
    potential_r = _local_potential(free, species) + l * (l + 1) / (2 * radii_r**2)
    hamiltonian_aa = (slopes_ar @ slopes_ar.T / 2 + (waves_ar * potential_r) @ waves_ar.T) * step
    for projector, energy in zip(species.projectors, species.projector_energies, strict=True):
        if projector.l == l:
            overlap_a = waves_ar @ (radii_r * projector(radii_r)) * step
            hamiltonian_aa += energy * np.outer(overlap_a, overlap_a)
    return eigh(hamiltonian_aa, waves_ar @ waves_ar.T * step, eigvals_only=True)


def table_levels(free, species, l):
    """In the free atom's screening, by a dense Hamiltonian in the spherical Bessel functions of a box."""
    potential_r = _local_potential(free, species)
    radii_r, step = GRID.radii_r[_POINTS], 4 * GRID.steps_r[0]
    waves_k = newton(lambda x: spherical_jn(l, x), np.pi * (np.arange(1, 180) + l / 2)) / _BOX
    basis_kr = radii_r * spherical_jn(l, np.outer(waves_k, radii_r))
    basis_kr /= np.linalg.norm(basis_kr, axis=1)[:, None] * np.sqrt(step)
    hamiltonian_kk = np.diag(waves_k**2 / 2) + (basis_kr * potential_r[_POINTS] * step) @ basis_kr.T
    for projector, energy in zip(species.projectors, species.projector_energies, strict=True):
        if projector.l == l:
            overlap_k = basis_kr @ (radii_r * projector(radii_r)) * step
            hamiltonian_kk += energy * np.outer(overlap_k, overlap_k)
    return eigh(hamiltonian_kk, eigvals_only=True)


def level_errors(element, xc, relativistic=None):
    """In meV, by shell, against the all-electron atom. A ghost state would take a level's place, and show here."""
    free = FreeAtom(element, xc, relativistic=relativistic)
    species, shells = free.atom(BasisChoice("SZ")), free.pseudo.shells
    true = solve_atom(element, xc, free.pseudo.relativistic).equation
    levels_l = {l: table_levels(free, species, l) for l in {shell.l for shell in shells}}
    return {
        shell.name: 1000 * HARTREE_EV * (levels_l[shell.l][rank(shell, shells)] - true.bound(*shell[:2]).energy)
        for shell in shells
    }
