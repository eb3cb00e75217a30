"""The exchange-correlation functional of a SIESTA run."""

import logging
import re
from collections import defaultdict

from mpi_tddft.errors import InputError
from mpi_tddft.orbitals.species import Species
from mpi_tddft.siesta.fdf import Fdf, Line, including_file
from mpi_tddft.xc.functionals import NAMED, functional, libxc_name

log = logging.getLogger("mpi_tddft")

_AUTHORS = {name.lower(): name for name in NAMED} | {"ca": "PZ", "lyp": "BLYP"}
_MIXTURES = ("XC.Mix", "XC.Cocktail", "XC.Hybrid")
"""One block under its present name and two older ones, in SIESTA's order of precedence."""
_LIBXC = re.compile(r"LIBXC(?:-(\d{1,9}))?(?:-(?:XC_)?([A-Z]\w+))?")
"""A libxc functional is given by its number, its name or both."""


def functional_name(fdf: Fdf) -> str:
    """The run's functional, under a name that `xc.functionals.functional` takes."""
    for label in _MIXTURES:
        if rows := fdf.block(label):
            return _mixture(rows, fdf)
    name = _one_functional(fdf.string("XC.Functional", "LDA"), fdf.string("XC.Authors", "PZ"), fdf)
    return functional(name).name


def check_functional(fdf: Fdf, name: str, species: tuple[Species, ...]) -> None:
    """A pseudopotential for another functional is allowed, but may show that the fdf is only a part of the input."""
    others = [kind for kind in species if not kind.ghost and kind.functional not in (None, name)]
    if not others:
        return
    stated = fdf.line("XC.Authors") or any(fdf.block(label) for label in _MIXTURES)
    if not stated and (main := including_file(fdf.path)):
        raise InputError(f"{fdf.path} is only a part of the input, which {main.name} includes. Name that file")
    log.warning(
        f"{fdf.path} uses {name}, but the pseudopotential of {others[0].label} was made for {others[0].functional}"
    )


def _one_functional(family: str, authors: str, fdf: Fdf) -> str:
    """A short name or a libxc name."""
    if family.lower() == "vdw":
        nearest = "revPBE" if authors.lower() in ("drsll", "df1") else "PBE"
        log.warning(
            f"{fdf.path} uses the van der Waals functional {authors}, which has no kernel here. "
            f"{nearest} stands in for it unless response.kernel names another"
        )
        return nearest
    if authors.lower() in _AUTHORS:
        return _AUTHORS[authors.lower()]
    match = _LIBXC.fullmatch(authors.upper())
    if match and (match[1] or match[2]):
        return match[2] or libxc_name(int(match[1]))
    raise InputError(
        f"the functional {authors[:80]!r} of {fdf.path} is not supported. "
        f"Rerun SIESTA with XC.Authors as one of {', '.join(name for name in NAMED if name != 'VWN')}"
    )


def _mixture(rows: list[Line], fdf: Fdf) -> str:
    """The block has a count, and then rows of family, authors, weight of exchange and weight of correlation.

    It is a functional that we have if each exchange or correlation part adds up to a weight of zero or one.
    """
    count = abs(rows[0].integer(0))
    if len(rows) <= count:
        raise rows[0].error(f"the block lists {len(rows) - 1} of its {count} functionals. Complete it")
    weights: dict[str, float] = defaultdict(float)
    for row in rows[1 : 1 + count]:
        exchange = row.real(2) if len(row.words) > 2 else 1.0
        correlation = row.real(3) if len(row.words) > 3 else exchange
        if exchange == correlation == 0:
            continue
        for part in _parts(_one_functional(row.word(0), row.word(1), fdf)):
            role = part.split("_")[1:2]
            if role not in (["X"], ["C"]) and exchange != correlation:
                raise row.error(
                    f"{part} cannot be split into exchange and correlation here. Rerun SIESTA with all of it"
                )
            weights[part] += correlation if role == ["C"] else exchange
    parts = [part for part, weight in weights.items() if abs(weight) > 1e-6]
    if not parts or any(abs(weights[part] - 1) > 1e-6 for part in parts):
        raise rows[0].error("a weighted mixture of functionals has no kernel here. Rerun SIESTA with one LDA or GGA")
    short = next((name for name in NAMED if set(_parts(name)) == set(parts)), None)
    return short or functional("+".join(parts)).name


def _parts(name: str) -> list[str]:
    return NAMED.get(name, name).split(",")
