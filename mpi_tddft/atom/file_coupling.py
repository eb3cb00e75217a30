"""The spin-orbit part of a fully relativistic file, checked against the splittings that the file states."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpi_tddft.atom.configuration import rank
from mpi_tddft.atom.contents import FileContents
from mpi_tddft.atom.file_tables import LONGEST_POTENTIAL, DamagedFile
from mpi_tddft.atom.projectors import separate
from mpi_tddft.atom.pseudopotential import GRID, Coupling, Pseudopotential, Semilocal
from mpi_tddft.atom.spin_orbit import SPINS, coupled_channel, diagonal_coupling, separable_coupling
from mpi_tddft.units import HARTREE_EV
from mpi_tddft.xc.functionals import functional

log = logging.getLogger("mpi_tddft")

_STATED_SHARE = 0.1
"""By this share a splitting may miss the stated one. Sound files are within 1%, and a lost factor is far beyond."""
_STATED_ROUNDING = 0.005 / HARTREE_EV
"""And by this much more, since a light element's splitting is lost in the rounding of its stated levels."""


def with_file_coupling(pseudo: Pseudopotential, contents: FileContents, path: Path) -> Pseudopotential:
    """`pseudo` is the file's scalar part. Tables that hold no coupling, such as zeros, count as none."""
    if not contents.coupled:
        return pseudo
    coupling: Coupling | Semilocal
    if isinstance(pseudo.ionic, Semilocal):
        coupling = _semilocal(contents, len(pseudo.ionic.ionic_lr))
        is_empty = not coupling.ionic_lr.any()
    else:
        coupling = _separable(contents)
        is_empty = not len(coupling.l_R)
    if is_empty:
        return pseudo
    pseudo = replace(pseudo, relativistic=True, spin_orbit=coupling)
    _check_splittings(pseudo, contents, path)
    return pseudo


def _semilocal(contents: FileContents, count: int) -> Semilocal:
    coupling_lr = np.zeros((count, len(GRID.radii_r)))
    balance_l = np.zeros(count)
    for one in contents.coupled:
        if not 0 < one.l < count:
            continue
        # The potential of one j tends to that of the ion, and the factor of L·S to zero.
        if one.j is None:
            coupling_lr[one.l] += one.table.resampled() * (GRID.radii_r < LONGEST_POTENTIAL)
        else:
            coupling_lr[one.l] += one.coupling_weight * one.table.without_tail().potential(contents.valence)
            balance_l[one.l] += one.coupling_weight
    if not np.allclose(balance_l, 0):
        raise DamagedFile("it lacks the potential of one j")
    return Semilocal(coupling_lr)


def _separable(contents: FileContents) -> Coupling:
    l_R = np.array([one.l for one in contents.coupled])
    shapes_Rr = [one.table.resampled() * GRID.radii_r ** (one.l + 1) for one in contents.coupled]
    strengths_RR = contents.coupled_strengths_RR * [one.coupling_weight for one in contents.coupled]
    if not np.allclose(strengths_RR, strengths_RR.T, atol=1e-6):
        raise DamagedFile("the energies of its projectors couple different j")
    return diagonal_coupling(l_R, shapes_Rr, strengths_RR)


def _check_splittings(pseudo: Pseudopotential, contents: FileContents, path: Path) -> None:
    """Only a file of the neutral atom's ground state states the splittings that its neutral atom should have."""
    filled = [shell for shell in pseudo.shells if shell.electrons]
    shells = [shell for shell in filled if shell.l and len(contents.levels.get(shell.name, ())) == 2]
    if not shells or not contents.functional or set(filled) != {one for one in contents.configuration if one.electrons}:
        return
    screening_r = pseudo.screening(functional(contents.functional))
    scalar = separate(pseudo, screening_r)
    coupling = separable_coupling(pseudo, screening_r)
    assert coupling
    for shell in shells:
        channels = [coupled_channel(scalar, coupling, shell.l, spin, screening_r) for spin in SPINS]
        upper, lower = (channel.level(rank(shell, pseudo.shells))[0] for channel in channels)
        stated = np.ptp(contents.levels[shell.name])
        if abs(upper - lower - stated) > _STATED_SHARE * stated + _STATED_ROUNDING:
            log.warning(
                "%s: its spin-orbit part splits the %s level by %.2f eV, where it states %.2f eV. The file is used as "
                "it is. Check it against its source",
                *(path, shell.name, (upper - lower) * HARTREE_EV, stated * HARTREE_EV),
            )
            return
