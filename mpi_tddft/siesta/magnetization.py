"""Whether a spin-orbit run is magnetized, and so has no Kramers pairs.

A magnetization adds B·σ to the Hamiltonian, with the exchange field B, and that is odd in time. The levels alone do not
show it: with opposite moments on two atoms that an inversion exchanges, they still come in pairs.
"""

from pathlib import Path

import numpy as np

from mpi_tddft.errors import InputError
from mpi_tddft.orbitals.spinors import UNITS
from mpi_tddft.siesta.hsx import SparseRows
from mpi_tddft.siesta.records import damaged
from mpi_tddft.siesta.wfsx import Wfsx
from mpi_tddft.units import HARTREE_EV

_LARGEST_FIELD = 0.005 / HARTREE_EV
"""SIESTA starts from full moments, and by default stops when H changes by 1 meV, so some meV can be left of a moment
that dies away. Dropping this much moves a level by a fifth of kT at room temperature."""


def check_hsx_unmagnetized(matrices: SparseRows) -> None:
    """The field is the largest element of the part of H that is odd in time."""
    odd = (matrices.unit(k, rows, odd=True) for rows in matrices.panels() for k in UNITS)
    _refuse_field(max(abs(part_ab).max() for part_ab in odd), matrices.path)


def check_wfsx_unmagnetized(wfsx: Wfsx) -> None:
    """Over all spinors, Σ ψψ† is S⁻¹ and Σ E ψψ† is S⁻¹HS⁻¹. So the dual of orbital a feels the field

    B_a = Σ E ψ_a† σ ψ_a / Σ ψ_a† ψ_a
    """
    norms_a = np.zeros(len(wfsx.l_a))
    fields_xa = np.zeros((3, len(wfsx.l_a)))
    for energies_n, (c0, c1, c2, c3) in wfsx.spinors():
        spins_xna = np.array([2 * (c0 * c2 + c1 * c3), 2 * (c2 * c3 - c0 * c1), c0**2 + c3**2 - c1**2 - c2**2])
        fields_xa += energies_n @ spins_xna
        norms_a += (c0**2 + c1**2 + c2**2 + c3**2).sum(axis=0)
    if not norms_a.all():
        raise damaged(wfsx.path, "an orbital has no part in any state")
    _refuse_field((np.linalg.norm(fields_xa, axis=0) / norms_a).max(), wfsx.path)


def _refuse_field(field: float, path: Path) -> None:
    if field > _LARGEST_FIELD:
        raise InputError(
            f"spin-orbit coupling is supported only without a magnetization, but {path} has an exchange field of "
            f"{1000 * HARTREE_EV * field:.0f} meV. Rerun SIESTA from zero moments in `%block DM.InitSpin` and with no "
            "old .DM file, or with `Spin polarized` to keep the moments and drop the coupling"
        )
