"""Formulas as users and crystallographers write them."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from ase.data import atomic_numbers
from ase.formula import Formula

from mpi_tddft.structure.checks import LARGEST_COUNT
from mpi_tddft.structure.pieces import hill


def hill_of(text: str) -> str:
    """Hill's form of a formula in any order, such as `Au25(SC8H9)18` or `C144 H162 Au25 S18`."""
    plain = "".join(text.split()).translate(str.maketrans("₀₁₂₃₄₅₆₇₈₉[]", "0123456789()"))
    try:
        counts = Formula(plain, strict=True).count()
    except (ValueError, RecursionError):
        counts = {}
    if "X" in counts or not 0 < sum(counts.values()) <= LARGEST_COUNT:
        raise ValueError('give a formula with its symbols in their usual case, such as "Au25(SC8H9)18", and no charge')
    return hill(np.repeat([atomic_numbers[symbol] for symbol in counts], list(counts.values())))


@dataclass(frozen=True)
class Moiety:
    """A molecule or an ion that a CIF names."""

    text: str
    counts: dict[str, float]
    charge: float

    def multiple(self, formula: str, hydrogens: bool = True) -> float | None:
        """How many of these make up the formula, if any number does. Files also name half a molecule."""
        theirs = Formula(formula).count()
        symbols = (set(theirs) | set(self.counts)) - (set() if hydrogens else {"H"})
        if not symbols or not all(theirs.get(symbol) and self.counts.get(symbol) for symbol in symbols):
            return None
        ratios = [theirs[symbol] / self.counts[symbol] for symbol in symbols]
        return ratios[0] if np.allclose(ratios, ratios[0], rtol=1e-3) else None


def read_moieties(text: str) -> list[Moiety]:
    """From text such as `C144 H162 Au25 S18 1-, 2(C H2 Cl2)`."""
    found = []
    for part in text.split(","):
        counts: dict[str, float] = defaultdict(float)
        for symbol, count in re.findall(r"([A-Z][a-z]?)(\d+(?:\.\d+)?)?", part):
            counts["H" if symbol == "D" else symbol] += float(count or 1)
        sign = re.search(r"(?:\s(\d+))?\s*([-+])(\d*)\s*[)\]]?[\d.n]*\s*$", part)
        charge = float(sign[2] + (sign[1] or sign[3] or "1")) if sign else 0.0
        if counts:
            found.append(Moiety(" ".join(part.split()), dict(counts), charge))
    return found
