"""Which shells of the neutral atom a pseudopotential file treats as valence."""

from collections.abc import Iterator, Sequence

from mpi_tddft.atom.configuration import Shell, ground_configuration, is_semicore
from mpi_tddft.errors import InputError

_WHOLE = 1e-3
"""Counts of electrons that differ by less are equal."""


def neutral_shells(element: str, valence: float, stated: Sequence[Shell] = ()) -> tuple[Shell, ...]:
    """The shells by l and n. `stated` is the file's configuration, which may be an ion's or an excited atom's.

    Where it states none, or one whose labels do not fit its valence, they are the outermost that hold the valence.
    """
    candidates = [*_as_stated(element, valence, stated), *_outermost(element, valence)]
    for shells in candidates:
        if abs(_count(shells) - valence) < _WHOLE:
            return tuple(sorted(shells, key=lambda shell: (shell.l, shell.n)))
    names = " ".join(shell.name for shell in sorted(candidates[0]))
    raise InputError(
        f"its valence charge is {valence:g}, but the shells {names} of {element} hold {_count(candidates[0]):g} "
        "electrons. Supply a pseudopotential of the ordinary atom, with whole shells in its core"
    )


def _count(shells: Sequence[Shell]) -> float:
    return sum(shell.electrons for shell in shells)


def _as_stated(element: str, valence: float, stated: Sequence[Shell]) -> Iterator[list[Shell]]:
    """The stated shells and all above them. Converters label empty channels freely, so they are also left out."""
    ground = ground_configuration(element)
    period = ground[-1].n
    filled = [shell for shell in stated if shell.electrons]
    if not filled:
        return

    def from_these_up(lowest: Sequence[Shell]) -> list[Shell]:
        return [one for one in ground if one.n == period or any(one.l == own.l and one.n >= own.n for own in lowest)]

    yield from_these_up(stated)
    shells = from_these_up(filled)
    yield shells
    # A lanthanide or actinide may have its open f shell in the core, as in its trivalent ion. The d shell has the rest.
    frozen_f = any(one.l == 3 and one not in shells and not is_semicore(one, element) for one in ground)
    others = [shell for shell in shells if shell[:2] != (period - 1, 2)]
    rest = round(valence - _count(others))
    if frozen_f and rest in (1, 2):
        yield [*others, Shell(period - 1, 2, float(rest))]


def _outermost(element: str, valence: float) -> Iterator[list[Shell]]:
    """A filled f shell comes before or after the s and p above it."""
    ground = ground_configuration(element)
    by_radius = sorted(ground, reverse=True)
    # 4f is placed between 5p and 5d.
    by_energy = sorted(ground, key=lambda shell: (shell.n + 1, 1.5) if shell.l == 3 else shell[:2], reverse=True)
    for order in (by_radius, by_energy):
        shells: list[Shell] = []
        for shell in order:
            if _count(shells) < valence - _WHOLE:
                shells.append(shell)
        yield shells
