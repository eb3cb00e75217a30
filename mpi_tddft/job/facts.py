"""What a job says of the system that it computes, so that a misread input shows at once."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.job.relativity import relativity_notes
from mpi_tddft.job.species import basis_notes
from mpi_tddft.orbitals.system import System
from mpi_tddft.settings.job import Job
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.pieces import counted, fragments, hill
from mpi_tddft.units import FORCE_EV_A, HARTREE_EV

_PARTLY = 0.1
"""A level is partly filled if it holds more electrons than this, and has room for as many."""
_LARGE_FORCE_EV_A = 1.0
"""With the default lattice constant, the ideal Ag13 has 0.05, Au13 0.65, and Na13, which it squeezes, 1.6."""


def hill_formula(structure: Structure) -> str:
    """Carbon, hydrogen and then the alphabet; without carbon, the alphabet alone. Ghosts do not count."""
    return hill(structure.numbers_c[~structure.ghost_c])


def system_facts(system: System) -> dict[str, Any]:
    """The entries of `summary.json` that are known before anything is computed."""
    return {
        "formula": hill_formula(system.structure),
        "fragments": fragments(system.structure),
        "charge": float(system.structure.charge),
        "electrons": float(system.electrons),
        "spin_orbit": system.spin_orbit,
    }


def describe_system(facts: Mapping[str, Any]) -> str:
    """`Na3, charge +1 (from na3.gjf), 2 valence electron(s)`, and the pieces if there are several."""
    source = facts["charge_source"]
    charge = f"{facts['charge']:+g}" if facts["charge"] else "0"
    origin = "by default" if source == "default" else f"from {source}"
    text = f"{facts['formula']}, charge {charge} ({origin}), {facts['electrons']:g} valence electron(s)"
    text += ", with spin-orbit coupling" if facts.get("spin_orbit") else ""
    pieces = facts.get("fragments", {})
    count = sum(pieces.values())
    return f"{text}, in {count} separate pieces: {counted(pieces)}" if count > 1 else text


def largest_force(structure: Structure, forces_cx: Array) -> float:
    """On an atom, in eV/Å."""
    return float(np.linalg.norm(forces_cx[~structure.ghost_c], axis=1).max() * FORCE_EV_A)


def level_facts(state: GroundState) -> dict[str, float | None]:
    """With the levels filled from below, the HOMO is the last with an electron, and the LUMO the first with room."""
    energies_un = np.concatenate(state.energies_q).reshape(state.channels, -1) * HARTREE_EV
    electrons_u = np.concatenate(state.occupations_q).reshape(state.channels, -1).sum(axis=1)
    # A fixed moment gives each spin its own electrons. Otherwise all levels share them.
    ladders = zip(energies_un, electrons_u, strict=True) if state.fermi_splitting else [(energies_un, state.electrons)]
    held, with_room = [], []
    for energies, electrons in ladders:
        energies_n, levels = np.sort(energies, axis=None), round(electrons * state.channels / 2, 4)
        held += list(energies_n[: math.ceil(levels)][-1:])
        with_room += list(energies_n[math.floor(levels) :][:1])
    unpaired = round(state.filling.unpaired, 4) + 0.0
    facts = {"unpaired_electrons": unpaired, "homo_eV": max(held), "lumo_eV": min(with_room, default=None)}
    if state.forces_cx is not None:
        facts["largest_force_eV_A"] = largest_force(state.structure, state.forces_cx)
    return facts


def system_notes(job: Job, system: System, channels: int) -> list[str]:
    """What a plan and a run point out that is no fault."""
    notes = []
    if channels == 1 and (signs := open_shell_signs(system)):
        alike = "no magnetization, so both spinors of a pair" if system.spin_orbit else "no spin, so both spins"
        notes.append(f"{', and '.join(signs)}. This run has {alike} fill each level alike")
    if job.needs_kernel:
        notes += basis_notes(system.structure, job.ground_state)
    notes += relativity_notes(job, system.structure)
    if isinstance(system, GroundState) and system.forces_cx is not None:
        force = largest_force(system.structure, system.forces_cx)
        if force > _LARGE_FORCE_EV_A:
            notes.append(
                f"the largest force is {force:.1f} eV/Å, so the structure is far from equilibrium, and its peaks may "
                "be too. Check the geometry and the charge, or set structure.relax = true"
            )
    return notes


def open_shell_signs(system: System) -> list[str]:
    """For a run without spin: the signs that the system has unpaired electrons. A `GroundState` shows them all."""
    signs, structure = [], system.structure
    if round(system.electrons, 6) % 2 == 1:
        signs.append(f"the number of electrons, {system.electrons:g}, is odd")
    if structure.unpaired:
        signs.append(f"the structure states {structure.unpaired:g} unpaired electron(s)")
    elif structure.unpaired is None and structure.moments_c is not None:
        signs.append("the structure states magnetic moments")
    if isinstance(system, GroundState):
        occupations_n = np.concatenate(system.occupations_q)
        if partly := np.count_nonzero((occupations_n > _PARTLY) & (occupations_n < 2 - _PARTLY)):
            signs.append(f"{partly} level(s) are partly filled")
    return signs
