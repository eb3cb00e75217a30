"""What may have gone wrong with a ground state: charge between distant pieces, or an open shell without spin."""

import logging
import re

import numpy as np
from ase.data import chemical_symbols
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.mulliken import state_shares
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.job.cautions import kept_warnings
from mpi_tddft.job.facts import open_shell_signs
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.pieces import find_pieces, hill, listed

log = logging.getLogger("mpi_tddft")

_LEAK = 0.05
"""In electrons. Pieces that are out of touch and exchange none have whole Mulliken charges to better than this."""
_MIDWAY = 1.01
"""A ghost belongs evenly to the atoms within this many times the distance of the nearest."""
_MOST_PIECES = 256
"""Whose shares in all states are held at a time."""


def piece_charges(state: GroundState, pieces: list[Array], team: Team) -> Array:
    """The valence of each piece less its Mulliken population, Σ_n f_n share_n. All ranks call this."""
    valence_c = np.array([species.valence for species in state.species])[state.kinds_c]
    occupations_n = np.concatenate(state.occupations_q)
    charges = []
    for start in range(0, len(pieces), _MOST_PIECES):
        members_Pc = _with_ghosts(state.structure, pieces[start : start + _MOST_PIECES])
        shares_nP = state_shares(state, members_Pc[:, state.orbitals.basis.centre_a], team)
        charges.append(members_Pc @ valence_c - occupations_n @ shares_nP)
    return np.concatenate(charges)


def _with_ghosts(structure: Structure, pieces: list[Array]) -> Array:
    """Each centre's share in each piece."""
    members_Pc = np.array([np.isin(np.arange(len(structure.ghost_c)), piece) for piece in pieces], float)
    atoms = np.flatnonzero(~structure.ghost_c)
    tree = KDTree(structure.positions_cx[atoms])
    for ghost in np.flatnonzero(structure.ghost_c):
        place_x = structure.positions_cx[ghost]
        nearest = tree.query_ball_point(place_x, _MIDWAY * tree.query(place_x)[0])
        members_Pc[:, ghost] = members_Pc[:, atoms[nearest]].mean(axis=1)
    return members_Pc


def warn_of_leaks(state: GroundState, team: Team) -> None:
    """A semilocal functional moves charge until the levels of distant pieces meet, and light then moves it freely."""
    pieces = find_pieces(state.structure, distant=True)
    if len(pieces) == 1:
        return
    charges = piece_charges(state, pieces, team)
    misses = abs(charges - charges.round())
    # A fractional net charge has to lie somewhere.
    expected = abs(state.structure.charge - round(state.structure.charge))
    if misses.sum() - expected < 2 * _LEAK or misses.max() < _LEAK:
        return
    order = np.argsort(-misses.round(2), kind="stable")
    named = listed(f"{_name(state.structure, pieces[n])} has {charges[n].round(2) + 0:+.2f}" for n in order)
    message = (
        f"charge leaks between distant pieces: {named}, where real ones have whole charges. This error of the "
        "functional gives false peaks at low energy, and too large an α. Compute each piece alone with its "
        "structure.charge, or bring them into contact"
    )
    if message not in kept_warnings():  # a saved ground state has brought its own
        log.warning(message)


def _name(structure: Structure, piece: Array) -> str:
    """Hill's formula, and beside it the usual one of a hydride such as NH4."""
    formula = hill(structure.numbers_c[piece])
    hydride = re.fullmatch(r"(H\d*)(N|P|Si)", formula)
    return f"{formula} ({hydride[2]}{hydride[1]})" if hydride else formula


def likely_causes(system: System, channels: int) -> str:
    """Sentences to follow the message of an SCF that has failed."""
    causes = []
    pieces = find_pieces(system.structure, distant=True)
    if len(pieces) > 1:
        names = listed(_name(system.structure, piece) for piece in pieces)
        causes.append(
            f"charge that swings between the distant pieces {names}. "
            "Compute each alone with its structure.charge, or bring them into contact"
        )
    if channels == 1 and (signs := open_shell_signs(system) or _open_atoms(system)):
        causes.append(f"an open shell without spin: {', and '.join(signs)}. Set ground_state.spin_polarized = true")
    return "".join(f". {start} likely cause is {cause}" for start, cause in zip(("A", "Another"), causes, strict=False))


def _open_atoms(system: System) -> list[str]:
    """An even number of electrons can stay unpaired too: in d and f shells, in a lone atom, and in O2 and its like."""
    signs = []
    numbers_c = system.structure.numbers_c[~system.structure.ghost_c]
    neutral = system.structure.charge == 0
    for species in system.species:
        shells = zip(species.orbitals, species.populations, strict=True)
        open_l = [orbital.l for orbital, electrons in shells if 0 < electrons < 2 * (2 * orbital.l + 1)]
        if open_l and (max(open_l) > 1 or (neutral and len(numbers_c) == 1)):
            signs.append(f"{chemical_symbols[species.number]} has a partly filled {'spdf'[max(open_l)]} shell")
    if neutral and len(numbers_c) == 2 and np.isin(numbers_c, (8, 16, 34, 52)).all():
        signs.append(f"{hill(numbers_c)} is a triplet")
    return list(dict.fromkeys(signs))
