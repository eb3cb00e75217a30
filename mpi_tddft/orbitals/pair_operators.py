"""The overlap, r, ∇ and r × ∇ between orbitals, on any list of pairs.

All follow from tables of overlaps. An orbital b on the centre B is a function of r - B, so ∇b = -∂b/∂B. About
its own centre, r × ∇ only mixes the harmonics of its shell. So

    <a| r × ∇ |b> = Σ_b' S_ab' J_b'b + B × <a|∇|b>.
"""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.basis import labels
from mpi_tddft.orbitals.harmonics import gaunt, rotation
from mpi_tddft.orbitals.pairs import Pairs
from mpi_tddft.orbitals.species import Radial
from mpi_tddft.orbitals.two_centre import TwoCentre

Blocks = Callable[[Pairs, Array], Array]
"""Gives [operator, pair, a, b] for some pairs between the same two kinds."""

_DIFFERENCE = 1e-4
"""The step of central differences, in bohr or radians. They are then good to eight digits."""
_BATCH = 2048
"""Pairs that are tabulated at a time, in double precision."""


def tabulate_pairs(pairs: Pairs, chosen_p: Array, blocks: Blocks, operators: int) -> Array:
    """[operator, element] in single precision, for the chosen pairs one after another."""
    kinds_c, found = pairs.orbitals.basis.kinds_c, [np.zeros((operators, 0), np.float32)]
    kinds = np.stack([kinds_c[pairs.first_p[chosen_p]], kinds_c[pairs.second_p[chosen_p]]])
    for alike_p in np.split(chosen_p, 1 + np.flatnonzero(np.diff(kinds).any(axis=0))):
        for start in range(0, len(alike_p), _BATCH):
            found.append(blocks(pairs, alike_p[start : start + _BATCH]).reshape(operators, -1).astype(np.float32))
    return np.concatenate(found, axis=1)


@lru_cache(maxsize=64)
def _overlaps(first: tuple[Radial, ...], second: tuple[Radial, ...]) -> TwoCentre:
    return TwoCentre(first, second, "overlap")


def _table(pairs: Pairs, alike_p: Array) -> TwoCentre:
    basis = pairs.orbitals.basis
    first, second = basis.kinds_c[pairs.first_p[alike_p[0]]], basis.kinds_c[pairs.second_p[alike_p[0]]]
    return _overlaps(tuple(basis.radials_y[first]), tuple(basis.radials_y[second]))


def overlap_blocks(pairs: Pairs, alike_p: Array) -> Array:
    return _table(pairs, alike_p)(pairs.offsets_px[alike_p])[None]


@cache
def generators(lmax: int) -> Array:
    """J with (r × ∇)_x Y_h = Σ Y_h' J[x, h', h]. It is the rate at which Y changes as r turns about x."""
    turns_xxx = Rotation.from_rotvec(_DIFFERENCE * np.eye(3)).as_matrix()
    return np.array([(rotation(lmax, turn) - rotation(lmax, turn.T)).T for turn in turns_xxx]) / (2 * _DIFFERENCE)


def moving_blocks(origin_x: Array, pairs: Pairs, alike_p: Array) -> Array:
    """The three components of (r - origin) × ∇, and then those of ∇. All are antisymmetric."""
    basis, table, offsets_px = pairs.orbitals.basis, _table(pairs, alike_p), pairs.offsets_px[alike_p]
    changes = [table(offsets_px - step_x) - table(offsets_px + step_x) for step_x in _DIFFERENCE * np.eye(3)]
    gradient_xpab = np.array(changes) / (2 * _DIFFERENCE)
    second_p = pairs.second_p[alike_p]
    generators_xbb = np.array([basis.site_rotation(basis.kinds_c[second_p[0]], j) for j in generators(basis.lmax)])
    arms_xp = (basis.positions_cx[second_p] - origin_x).T
    angular_xpab = table(offsets_px) @ generators_xbb[:, None]
    angular_xpab += np.cross(arms_xp[:, :, None, None], gradient_xpab, axis=0)
    return np.concatenate([angular_xpab, gradient_xpab])


@lru_cache(maxsize=64)
def _times_position(radials: tuple[Radial, ...]) -> tuple[tuple[Radial, ...], Array]:
    """x R Y_l is r R times harmonics of l ± 1. Return those shells, and the factors [x, their function, orbital]."""
    shells: list[Radial] = []
    parents: list[int] = []
    for number, f in enumerate(radials):
        squares_r = np.linspace(0, f.cutoff, len(f.reduced_r)) ** 2
        shells.append(Radial(f.l + 1, f.cutoff, f.reduced_r))
        shells += [Radial(f.l - 1, f.cutoff, f.reduced_r * squares_r)] if f.l else []
        parents += [number] * (len(shells) - len(parents))
    radial_a, harmonic_a = labels(radials)
    radial_b, harmonic_b = labels(shells)
    coupling_hxh = gaunt(max(f.l for f in radials), 1)[:, [3, 1, 2]] * np.sqrt(4 * np.pi / 3)
    factors_xba = coupling_hxh[harmonic_a][:, :, harmonic_b].transpose(1, 2, 0)
    return tuple(shells), factors_xba * (np.array(parents)[radial_b, None] == radial_a)


def position_blocks(origin_x: Array, pairs: Pairs, alike_p: Array) -> Array:
    """The three components of r - origin. With b on the centre B, they are <a|r - B|b> + (B - origin) S_ab."""
    basis = pairs.orbitals.basis
    second_p = pairs.second_p[alike_p]
    first_radials = tuple(basis.radials_y[basis.kinds_c[pairs.first_p[alike_p[0]]]])
    shells, factors_xba = _times_position(tuple(basis.radials_y[basis.kinds_c[second_p[0]]]))
    about_own_xpab = _overlaps(first_radials, shells)(pairs.offsets_px[alike_p]) @ factors_xba[:, None]
    arms_xp = (basis.positions_cx[second_p] - origin_x).T
    return about_own_xpab + arms_xp[:, :, None, None] * overlap_blocks(pairs, alike_p)
