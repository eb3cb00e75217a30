"""What a reader takes from a file, before the elements and the charge are decided."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from mpi_tddft.errors import InputError
from mpi_tddft.structure.crystal import Crystal
from mpi_tddft.text import fortran_float


@dataclass(eq=False)
class Record:
    """One geometry of a file."""

    atoms: Atoms
    """In Å, with charge and spin where ASE keeps them. The atomic number is 0 where the label has to give it."""
    labels_c: list[str]
    """What the file calls each centre: a symbol, a name such as `CL1`, or a number."""
    title: str = ""
    symbols: bool = False
    """Whether the format asks for symbols, so that `CO` is cobalt unless the distances rule that out."""
    types: bool = False
    """Whether numbers are known to count the file's own types, and not protons."""
    literal: Atoms | None = None
    """The file at face value, as ASE's reader gives it. None where that reader fails."""
    crystals: Sequence[Crystal] = ()
    """Those of a CIF or a SHELX file, whose record has no atoms until a molecule is taken from one of them."""

    @classmethod
    def of_crystals(cls, crystals: Sequence[Crystal]) -> "Record":
        return cls(Atoms(), [], crystals=crystals)

    @classmethod
    def of_labels(cls, labels_c: Iterable[str], positions_cx: Sequence[Sequence[float]] | np.ndarray) -> "Record":
        """Centres whose elements are yet to be named."""
        labels = list(labels_c)
        return cls(Atoms(numbers=np.zeros(len(labels), int), positions=np.reshape(positions_cx, (-1, 3))), labels)

    @classmethod
    def of_atoms(cls, atoms: Atoms) -> "Record":
        """Centres whose elements the file states."""
        return cls(atoms, atoms.get_chemical_symbols())

    def state(self, charge: float | None = None, multiplicity: float | None = None) -> "Record":
        """Note those of the two that the file gives."""
        given = {"charge": charge, "multiplicity": multiplicity}
        self.atoms.info.update({key: value for key, value in given.items() if value is not None})
        return self


def coordinates(words: Sequence[str], place: str) -> list[float]:
    """The first three words as numbers."""
    if len(words) < 3:
        raise InputError(f"{place} lacks a coordinate. Give three, with spaces between")
    return numbers(words[:3], place)


def numbers(words: Sequence[str], place: str) -> list[float]:
    try:
        return [fortran_float(word) for word in words]
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def truncated(source: str, found: int, count: int) -> InputError:
    return InputError(
        f"{source} is truncated: it has {found} of its {count} atoms. Correct the count, or copy it again"
    )
