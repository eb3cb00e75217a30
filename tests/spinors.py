"""Small gold clusters with spin-orbit coupling, and their states as plain complex spinors."""

import json
from dataclasses import replace

import numpy as np
from ase import Atoms

from mpi_tddft.job import source

ROUGH = {"xc": "PZ", "basis": "SZP", "mesh_cutoff_Ry": 60, "energy_shift_meV": 100, "spin_orbit": True}
TWISTED = np.array([[1.6, 0, 0], [-1.6, 0, 0], [2.6, 1.6, 1.8], [-2.6, -1.6, 1.8]])
"""A chiral chain with a twofold axis."""
UNITS = np.array([[[1, 0], [0, 1]], [[0, -1j], [-1j, 0]], [[0, -1], [1, 0]], [[-1j, 0], [0, 1j]]])
"""1 and -iσ."""


def gold(positions_cx):
    return Atoms(f"Au{len(positions_cx)}", positions_cx)


def keys(**changes):
    return [f"ground_state.{key}={json.dumps(value)}" for key, value in (ROUGH | changes).items()]


def scale_coupling(monkeypatch, factor):
    build = source.build_system

    def scaled(*arguments):
        system = build(*arguments)
        energies_y = [tuple(factor * energy for energy in one.spin_orbit_energies) for one in system.species]
        species = [replace(one, spin_orbit_energies=own) for one, own in zip(system.species, energies_y, strict=True)]
        return replace(system, species=tuple(species))

    monkeypatch.setattr(source, "build_system", scaled)


def complex_spinors(state):
    """Energies, occupations and coefficients [spinor, spin, orbital], with both spinors of each Kramers pair."""
    vectors_nka = [state.on_orbitals(state.irrep(q), row) for q, rows in enumerate(state.vectors_q) for row in rows[:]]
    spinors = np.einsum("nka,kst->ntsa", vectors_nka, UNITS)
    energies_n, occupations_n = (np.repeat(np.concatenate(part), 2) for part in (state.energies_q, state.occupations_q))
    return energies_n, occupations_n / 2, spinors.reshape(len(energies_n), 2, -1)
