"""What a job says of the system that it computes, so that a misread input shows at once."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from ase.data import chemical_symbols

from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.job.species import basis_notes
from mpi_tddft.orbitals.system import System
from mpi_tddft.settings.job import Job
from mpi_tddft.structure.model import Structure
from mpi_tddft.units import HARTREE_EV

_PARTLY = 0.1
"""A level is partly filled if it holds more electrons than this, and has room for as many."""


def hill_formula(structure: Structure) -> str:
    """Carbon, hydrogen and then the alphabet; without carbon, the alphabet alone. Ghosts do not count."""
    counts = Counter(chemical_symbols[number] for number in structure.numbers_c[~structure.ghost_c])
    first = [symbol for symbol in ("C", "H") if "C" in counts and symbol in counts]
    symbols = [*first, *sorted(set(counts) - set(first))]
    return "".join(symbol + (str(counts[symbol]) if counts[symbol] > 1 else "") for symbol in symbols)


def system_facts(system: System) -> dict[str, Any]:
    """The entries of `summary.json` that are known before anything is computed."""
    return {
        "formula": hill_formula(system.structure),
        "charge": float(system.structure.charge),
        "electrons": float(system.electrons),
    }


def describe_system(facts: Mapping[str, Any]) -> str:
    """`Na3, charge +1 (from na3.gjf), 2 valence electron(s)`."""
    source = facts["charge_source"]
    charge = f"{facts['charge']:+g}" if facts["charge"] else "0"
    origin = "by default" if source == "default" else f"from {source}"
    return f"{facts['formula']}, charge {charge} ({origin}), {facts['electrons']:g} valence electron(s)"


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
    return {"unpaired_electrons": unpaired, "homo_eV": max(held), "lumo_eV": min(with_room, default=None)}


def system_notes(job: Job, system: System, channels: int) -> list[str]:
    """What a plan and a run point out that is no fault."""
    notes = open_shell_notes(system) if channels == 1 else []
    return notes + (basis_notes(system.structure, job.ground_state) if job.response.enabled else [])


def open_shell_notes(system: System) -> list[str]:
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
    return [f"{', and '.join(signs)}. This run has no spin, so both spins fill each level alike"] if signs else []
