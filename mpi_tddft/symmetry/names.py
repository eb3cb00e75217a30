"""The Schoenflies symbol of a point group."""

import numpy as np

from mpi_tddft.symmetry.frame import Symmetry
from mpi_tddft.symmetry.point_group import TOLERANCE

_POLYHEDRAL = {(12, 3): "T", (24, 4): "O", (60, 5): "I"}
"""By the number of rotations and the highest order of an axis."""


def schoenflies(symmetry: Symmetry) -> str:
    """It follows from the numbers of rotations and mirrors, and from whether there is an inversion."""
    operations_oxx = symmetry.point_group_oxx
    proper_o = np.linalg.det(operations_oxx) > 0
    traces_o = np.trace(operations_oxx, axis1=1, axis2=2)
    inversion = np.isclose(traces_o, -3).any()
    mirrors = np.count_nonzero(~proper_o & np.isclose(traces_o, 1))
    rotations = np.count_nonzero(proper_o)
    dimensions = np.count_nonzero(np.ptp(symmetry.positions_cx, axis=0) > 2 * TOLERANCE)
    if dimensions == 0:
        return "Kh"
    if dimensions == 1 and rotations > 1:
        return "D∞h" if inversion else "C∞v"
    # A rotation by φ has the trace 1 + 2 cos φ, and the smallest one turns by 2π / n.
    angles_o = np.arccos(np.clip((traces_o[proper_o] - 1) / 2, -1, 1))
    n = round(2 * np.pi / angles_o[angles_o > 1e-3].min(initial=2 * np.pi))
    if letter := _POLYHEDRAL.get((int(rotations), n)):
        return letter + ("h" if inversion else "d" if mirrors else "")
    if rotations > n:
        return f"D{n}" + ("h" if mirrors > n else "d" if mirrors else "")
    if proper_o.all():
        return f"C{n}"
    if n == 1:
        return "Cs" if mirrors else "Ci"
    return f"C{n}v" if mirrors == n else f"C{n}h" if mirrors else f"S{2 * n}"
