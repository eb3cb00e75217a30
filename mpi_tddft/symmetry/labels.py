"""Mulliken's names for the irreps of D2h and its subgroups."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from mpi_tddft.symmetry.frame import Symmetry
from mpi_tddft.symmetry.irreps import characters

_GROUPS = {
    (0, 0, False): "C1",
    (0, 0, True): "Ci",
    (0, 1, False): "Cs",
    (1, 0, False): "C2",
    (1, 1, True): "C2h",
    (1, 2, False): "C2v",
    (3, 0, False): "D2",
    (3, 3, True): "D2h",
}
"""By their twofold axes, their mirror planes, and whether they have an inversion."""


def group_name(symmetry: Symmetry) -> str:
    flips = (symmetry.signs_sx < 0).sum(axis=1).tolist()
    return _GROUPS[flips.count(2), flips.count(1), 3 in flips]


def irrep_names(symmetry: Symmetry) -> list[str]:
    """In the order of `characters`. Each axis of the group takes the name of the user's axis that is nearest to it.

    B1, B2 and B3 keep their signs in turns about z, y and x. In C2v about z, B1 changes as x does; about x, as y does;
    and about y, as z does.
    """
    _, frame_axes = linear_sum_assignment(np.abs(symmetry.rotation_xx.T), maximize=True)
    flips = [
        "".join(name for name, x in zip("xyz", frame_axes, strict=True) if signs_x[x] < 0)
        for signs_x in symmetry.signs_sx
    ]
    return [_name(dict(zip(flips, character_s > 0, strict=True))) for character_s in characters(symmetry)]


def spinor_names(symmetry: Symmetry) -> list[str]:
    """For the irrep of a Kramers pair's first component. Pairs differ only by their parity in an inversion."""
    return ["E1/2" + name[-1] * (name[-1] in "gu") for name in irrep_names(symmetry)]


def _name(even: dict[str, bool]) -> str:
    """From whether the irrep keeps its sign in each operation, which is named by the axes that it flips."""
    turns = [flipped for flipped in ("xy", "xz", "yz") if flipped in even]
    mirrors = [flipped for flipped in "xyz" if flipped in even]
    letter = "A" if all(even[turn] for turn in turns) else "B"
    parity = ("g" if even["xyz"] else "u") if "xyz" in even else ""
    if len(turns) == 3 and letter == "B":
        return f"B{1 + [even[turn] for turn in turns].index(True)}{parity}"
    if len(mirrors) == 2:
        second_axis = {"xy": "y", "yz": "z", "xz": "x"}[turns[0]]
        return letter + ("1" if even[second_axis] else "2")
    if len(mirrors) == 1 and not turns:
        return "A'" if even[mirrors[0]] else "A''"
    return letter + parity
