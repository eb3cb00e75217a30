"""A pseudopotential file is judged by the atom that it gives, since sound tables have kinks, edges and noise.

The atom must not hang on a jump in a table, and must bind its shells. It should have the levels and the density that
the file states. Where the file states no levels and gives cause for doubt, the all-electron atom stands in for them.
"""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.atom.configuration import is_semicore
from mpi_tddft.atom.contents import FileContents
from mpi_tddft.atom.file_tables import UNFADED, DamagedFile
from mpi_tddft.atom.grid import Level, highest
from mpi_tddft.atom.pseudopotential import GRID, Pseudopotential, filled_levels, relaxed, solve_pseudo_atom
from mpi_tddft.atom.true_levels import least_miss
from mpi_tddft.errors import ConvergenceError
from mpi_tddft.units import HARTREE_EV
from mpi_tddft.xc.functionals import Functional, functional

log = logging.getLogger("mpi_tddft")

_HARMLESS = 0.01 / HARTREE_EV
"""A jump may move a level by this much, which is the error of a good pseudopotential."""
_WALLS = (4.0, 12.0)
"""In bohr. Neighbours press an atom's empty channels onto its core, as the first wall does. The second holds it all."""
_DEEPEST_VALENCE = -3.5
"""In hartree. No outer s, p or d shell lies lower, not even the 3d of Kr: such a level is a ghost state, or damage."""
_STATED_LEVEL = 0.1 / HARTREE_EV
"""How far a level may lie from the stated one. Sound scalar files are within a few meV."""
_TRUE_LEVEL = 0.3 / HARTREE_EV
"""The same for the all-electron atom's outer levels, which a file that was made from an ion meets less well."""
_STATED_DENSITY = 0.005
"""The share of the electrons that may lie elsewhere than the file's density has them."""
_LOST_ELECTRONS = 0.2
"""A density that ends early lacks fewer than this. If more are missing or to spare, it is another configuration's."""


def judged(contents: FileContents, path: Path, is_ground_state: bool) -> Pseudopotential:
    """The pseudopotential with the density of its neutral atom, which is the file's own if `is_ground_state`."""
    xc = functional(contents.functional or "PZ")
    pseudo = contents.pseudopotential()
    _check_jumps(contents, pseudo, xc)
    try:
        neutral = pseudo if is_ground_state else relaxed(pseudo, xc)
    except ConvergenceError:
        raise DamagedFile("its potentials give no self-consistent neutral atom") from None
    levels = filled_levels(neutral.ionic, neutral.screening(xc), neutral.shells)
    for shell, level in zip(neutral.shells, levels, strict=True):
        may_be_deep = shell.l == 3 or is_semicore(shell, neutral.element)
        if level.energy >= 0 or (level.energy < _DEEPEST_VALENCE and not may_be_deep):
            raise DamagedFile(f"its {shell.name} level comes out at {level.energy:.2f} hartree")
    if contents.functional and not is_ground_state:
        _check_against_reference(contents, neutral, xc, path)
    return neutral


def _check_jumps(contents: FileContents, pseudo: Pseudopotential, xc: Functional) -> None:
    """The atom must stay the same when the jumps are taken out of the tables, unless it needs them to be right."""
    places = [
        f"its {table.name} jumps at {table.radii_r[np.flatnonzero(table.jumps())[-1]]:.3g} bohr"
        for table in contents.tables()
        if table.jumps().any()
    ]
    if not places:
        return
    cause = " and ".join(places[:3])
    try:
        joined = contents.without_jumps().pseudopotential()
    except DamagedFile:
        raise DamagedFile(cause) from None
    shift = np.abs(_confined_levels(pseudo, xc) - _confined_levels(joined, xc)).max()
    if shift > _HARMLESS and not _needs_jumps(pseudo, joined, xc):
        raise DamagedFile(f"{cause}, which moves a level of its atom by {shift * HARTREE_EV:.2g} eV")


def _needs_jumps(pseudo: Pseudopotential, joined: Pseudopotential, xc: Functional) -> bool:
    """A local potential may hold a box, which the projectors make up for."""
    try:
        miss = least_miss(relaxed(pseudo, xc))
        return miss < _STATED_LEVEL and least_miss(relaxed(joined, xc)) > miss + _HARMLESS
    except ConvergenceError:
        return False


def _confined_levels(pseudo: Pseudopotential, xc: Functional) -> Array:
    """The lowest two of each channel from s to f, inside each wall."""
    screening_r = pseudo.screening(xc)
    channels = [pseudo.ionic.channel(l, screening_r).confined(wall) for l in range(4) for wall in _WALLS]
    return np.array([channel.level(index)[0] for channel in channels for index in range(2)])


def _check_against_reference(contents: FileContents, neutral: Pseudopotential, xc: Functional, path: Path) -> None:
    """Wrong levels alone get a warning, as they may be misprinted or meant. With a second fault the file is refused."""
    levels = _reference_levels(contents, neutral, xc)
    other_density = bool(levels) and _misplaced_share(contents, list(levels.values())) > _STATED_DENSITY
    edges = [
        f"its {table.name} drops to zero at {table.edge():.3g} bohr" for table in contents.tables() if table.edge()
    ]
    if levels.keys() & contents.levels.keys():
        wrong = _missed_statement(contents, levels)
        fault = "it does not give its own density" if other_density else None
    elif other_density or edges:
        miss = least_miss(neutral)
        wrong = f"a level lies {miss * HARTREE_EV:.2f} eV from the all-electron atom's" if miss > _TRUE_LEVEL else None
        fault = edges[0] if edges else None
    else:
        return
    if wrong and fault:
        raise DamagedFile(f"{fault}, and {wrong}")
    if wrong:
        log.warning("%s: %s. The file is used as it is. Check it against its source", path, wrong)


def _reference_levels(contents: FileContents, neutral: Pseudopotential, xc: Functional) -> dict[str, Level]:
    """By shell, in the configuration that the file states. Empty unless its density bears that configuration out."""
    shells = [shell for shell in contents.configuration if shell.electrons]
    density = contents.sound_density()
    electrons = sum(shell.electrons for shell in shells)
    if not shells or not density or abs(GRID.volume_integral(density.electrons_r) - electrons) > _LOST_ELECTRONS:
        return {}
    is_neutral = set(shells) == {shell for shell in neutral.shells if shell.electrons}
    try:
        levels = solve_pseudo_atom(neutral if is_neutral else replace(neutral, density=density), xc, shells)[1]
    except ConvergenceError:
        return {}  # An anion or an excited atom may not settle in our box, which says nothing of the file.
    return {shell.name: level for shell, level in zip(shells, levels, strict=True)}


def _misplaced_share(contents: FileContents, levels: list[Level]) -> float:
    """∫ |n − the file's n| / ∫ n, as far as the file's table goes."""
    own_r = GRID.density(levels, highest(levels)).electrons_r
    stated = contents.sound_density()
    assert stated and contents.density
    within_r = GRID.radii_r < UNFADED * contents.density.radii_r[-1]
    return GRID.volume_integral(np.abs(own_r - stated.electrons_r) * within_r) / GRID.volume_integral(own_r)


def _missed_statement(contents: FileContents, levels: dict[str, Level]) -> str | None:
    # The average over j leaves out what the coupling does to the screening, which is less than its weakest splitting.
    splittings = [max(stated) - min(stated) for stated in contents.levels.values() if len(stated) > 1]
    margin = _STATED_LEVEL + min(splittings, default=0.0)
    for name, level in levels.items():
        stated = contents.levels.get(name)
        if stated and not min(stated) - margin < level.energy < max(stated) + margin:
            return (
                f"its {name} level comes out at {level.energy * HARTREE_EV:.2f} eV, "
                f"where it states {np.mean(stated) * HARTREE_EV:.2f} eV"
            )
    return None
