"""The separable form of a pseudopotential: a smooth local part and Kleinman-Bylander projectors."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from mpi_tddft.arrays import Array
from mpi_tddft.atom.channel import Channel
from mpi_tddft.atom.configuration import LETTERS, is_semicore
from mpi_tddft.atom.pseudopotential import GRID, Coupling, Pseudopotential, Semilocal, Separable, fade, reach, tabulate
from mpi_tddft.errors import InputError
from mpi_tddft.orbitals.species import Radial

_SAME_POTENTIAL = 1.2e-4
"""Channels that differ by less than this, in hartree, have left the core."""
_LOST_NORM = 1e-8
"""The share of a projector's squared norm that its cutoff may drop."""
_MARGIN = 0.02
"""In hartree: the least distance between two reference energies, and from a true level down to a ghost."""


@dataclass(frozen=True, eq=False)
class Reference:
    """A state that the projectors of a channel reproduce exactly."""

    energy: float
    wave_r: Array | None = None
    """Its u. None for the solution in the channel's own potential V."""
    excess_r: Array | float = 0.0
    """(E − T − V) u."""


def separate(
    pseudo: Pseudopotential, screening_r: Array, given_l: Mapping[int, list[Reference]] | None = None
) -> Separable:
    """A file's own separable form, or else projectors up to two above the highest valence l.

    `given_l` holds the references of some channels. The first local potential that gives no ghost state is taken.
    With none, the pseudopotential is refused.
    """
    semilocal = pseudo.ionic
    if isinstance(semilocal, Separable):
        return semilocal
    references_l = channel_references(pseudo, screening_r, given_l or {})
    haunted = []
    for local_r, radius in _local_potentials(semilocal.ionic_lr, pseudo.valence):
        l_R, shapes_Rr, energies_R = [], [], []
        for l, references in enumerate(references_l):
            for shape_r, energy in channel_projectors(pseudo, l, references, screening_r, local_r, radius):
                l_R.append(l)
                shapes_Rr.append(shape_r)
                energies_R.append(energy)
        separable = Separable(local_r, radius, np.array(l_R), np.array(shapes_Rr), np.array(energies_R))
        ghosts = [l for l, at in enumerate(references_l) if has_ghost(separable.channel(l, screening_r), at)]
        if not ghosts:
            return separable
        haunted.append(ghosts[0])
    raise InputError(
        f"the pseudopotential of {pseudo.element} has a ghost state in its {LETTERS[haunted[0]]} channel, a spurious "
        "level below a true one, and no other local potential avoids ghosts. Supply a file made with other radii, as "
        f'`pseudopotentials = {{ {pseudo.element} = "{pseudo.element}.psml" }}` under [ground_state]'
    )


def channel_references(
    pseudo: Pseudopotential, screening_r: Array, given_l: Mapping[int, list[Reference]]
) -> list[list[Reference]]:
    """Those of each channel of a semilocal pseudopotential that gets projectors."""
    assert isinstance(pseudo.ionic, Semilocal)
    count = min(max(shell.l for shell in pseudo.shells) + 3, 4, len(pseudo.ionic.ionic_lr))
    return [given_l.get(l) or _references(pseudo, l, screening_r) for l in range(count)]


def channel_projectors(
    pseudo: Pseudopotential, l: int, references: list[Reference], screening_r: Array, local_r: Array, radius: float
) -> list[tuple[Array, float]]:
    """The projectors and energies that turn a local potential, which ends at `radius`, into a semilocal channel."""
    assert isinstance(pseudo.ionic, Semilocal)
    difference_r = (pseudo.ionic.ionic_lr[l] - local_r) * fade(0.95 * radius, radius)
    is_local = np.abs(difference_r[GRID.radii_r < 0.95 * radius]).max() < _SAME_POTENTIAL
    if is_local and not np.any(references[-1].excess_r):
        return []
    channel = pseudo.ionic.channel(l, screening_r)
    waves_Rr = [channel.regular(at.energy, 1.1 * radius) if at.wave_r is None else at.wave_r for at in references]
    actions_Rr = [difference_r * wave_r + at.excess_r for wave_r, at in zip(waves_Rr, references, strict=True)]
    project = _diagonal_form if _has_semicore(pseudo, l) else _bloechl_form
    return list(project(np.array(waves_Rr), np.array(actions_Rr)))


def projector_tables(separable: Separable | Coupling) -> tuple[Radial, ...]:
    """Each projector, up to where its norm is spent."""
    tables = []
    for l, shape_r in zip(separable.l_R, separable.shapes_Rr, strict=True):
        outer_norm_r = np.cumsum((shape_r**2 * GRID.steps_r)[::-1])[::-1]
        cutoff = reach(outer_norm_r, _LOST_NORM)
        tables.append(tabulate(int(l), cutoff, GRID.radii_r, shape_r * fade(0.98 * cutoff, cutoff) / GRID.radii_r))
    return tuple(tables)


def _references(pseudo: Pseudopotential, l: int, screening_r: Array) -> list[Reference]:
    """The energies at which a channel's projectors are exact: its lowest level, or zero if it binds none.

    Two kinds of channel take part in bonds at a second energy: one with a semicore shell, and an empty one below an
    occupied one, such as silver's p.
    """
    channel = pseudo.ionic.channel(l, screening_r)
    lowest = min(channel.level()[0], 0.0)
    occupied = {shell.l for shell in pseudo.shells}
    if _has_semicore(pseudo, l):
        return [Reference(lowest), Reference(min(channel.level(1)[0], 0.0))]
    if l not in occupied and l < max(occupied):
        return [Reference(lowest), Reference(max(lowest + _MARGIN, 0.0))]
    return [Reference(lowest)]


def _has_semicore(pseudo: Pseudopotential, l: int) -> bool:
    return any(shell.l == l and is_semicore(shell, pseudo.element) for shell in pseudo.shells)


def has_ghost(channel: Channel, references: list[Reference]) -> bool:
    """Whether any level but the earlier references lies clearly below a reference."""
    return any(channel.count_below(at.energy - _MARGIN) > earlier for earlier, at in enumerate(references))


def _local_potentials(ionic_lr: Array, valence: float) -> Iterator[tuple[Array, float]]:
    """The candidates, each with the radius at which it ends.

    The first is the potential of the charge exp[−(sinh(1.82 r / r_core) / sinh 1)²] of Soler et al., which is the
    smoothest. Then come the channels' own potentials, the shallowest first.
    """
    if len(ionic_lr) > 1:
        core_radius = reach(np.ptp(ionic_lr, axis=0), _SAME_POTENTIAL)
    else:
        core_radius = reach(ionic_lr[0] + valence / GRID.radii_r, 10 * _SAME_POTENTIAL)
    charge_r = np.exp(-((np.sinh(np.minimum(1.82 * GRID.radii_r / core_radius, 4.0)) / np.sinh(1.0)) ** 2))
    smooth_r = -valence * GRID.hartree(charge_r) / GRID.volume_integral(charge_r)
    radius = 1.25 * core_radius
    yield smooth_r, radius
    for ionic_r in sorted(ionic_lr, key=lambda ionic_r: -ionic_r.min()):
        yield smooth_r + (ionic_r - smooth_r) * fade(0.95 * radius, radius), radius


def _bloechl_form(waves_Rr: Array, actions_Rr: Array) -> Iterator[tuple[Array, float]]:
    """Normalized projectors and their energies, for an operator δV of which each δV u is given.

    The waves are made orthogonal in the metric δV, one after another. Then δV = Σ |δV u⟩⟨δV u| / ⟨u|δV|u⟩ on them.
    """
    done: list[tuple[Array, Array]] = []
    for wave_r, action_r in zip(waves_Rr, actions_Rr, strict=True):
        for other_r, other_action_r in done:
            share = (other_action_r @ wave_r) / (other_action_r @ other_r)
            wave_r, action_r = wave_r - share * other_r, action_r - share * other_action_r
        done.append((wave_r, action_r))
        norm = GRID.integral(action_r**2)
        yield action_r / np.sqrt(norm), norm / GRID.integral(action_r * wave_r)


def _diagonal_form(waves_Rr: Array, actions_Rr: Array) -> Iterator[tuple[Array, float]]:
    """The same operator in orthonormal projectors. Above a semicore shell, Blöchl's can be large and nearly cancel."""
    metric_RR = (waves_Rr * GRID.steps_r) @ actions_Rr.T
    inverses_R, vectors_RR = eigh((metric_RR + metric_RR.T) / 2, (actions_Rr * GRID.steps_r) @ actions_Rr.T)
    return zip(vectors_RR.T @ actions_Rr, 1 / inverses_R, strict=True)
