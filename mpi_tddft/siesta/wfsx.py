"""SIESTA's eigenvectors, `.WFSX`, and eigenvalues, `.EIG`.

A WFSX file has the records (k-points, real or not), (spins), (orbitals) and a table of the orbitals. Each spin of
each k-point follows with (index, k, weight), (spin), (states), and for each state (index), (energy in eV) and
(coefficients).
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.siesta.records import Records, damaged, open_records
from mpi_tddft.siesta.settings import check_header, k_point_error, spin_error
from mpi_tddft.text import fortran_float, read_text
from mpi_tddft.units import HARTREE_EV

_ORBITAL = np.dtype([("centre", "i4"), ("label", "S20"), ("index", "i4"), ("n", "i4"), ("shape", "S20")])
_STATE_HEADER = 32
"""The bytes before a state's coefficients: its index, its energy and five record lengths."""


@dataclass(frozen=True, eq=False)
class Wfsx:
    """The states of one spin channel at Γ. Their coefficients stay in the file until they are asked for."""

    path: Path
    centres_a: Array
    labels_a: Array
    l_a: Array
    """-1 where the file's name for an orbital does not tell."""
    energies_n: Array
    """Ascending, in hartree."""
    places_n: Array
    """The place of each state in the file."""
    offset: int
    dtype: np.dtype
    stamp: tuple[int, int]

    def __getitem__(self, states: slice | Array) -> Array:
        """Real coefficients [state, orbital] with SIESTA's signs."""
        layout = np.dtype([("header", f"V{_STATE_HEADER}"), ("values", self.dtype, len(self.l_a)), ("end", "V4")])
        if _stamp(self.path) != self.stamp:
            raise InputError(f"{self.path} changed while it was in use. Let SIESTA finish, and then run again")
        mapped = np.memmap(self.path, layout, "r", self.offset, len(self.places_n))
        values_na = np.asarray(mapped["values"][self.places_n[states]])
        if not np.isfinite(values_na).all() or not values_na.any(axis=1).all():
            raise damaged(self.path, "a state's coefficients are all zero or are not numbers")
        if self.dtype.kind != "c":
            return values_na.astype(float)
        values_na = values_na.astype(complex)
        values_na *= np.exp(-0.5j * np.angle((values_na**2).sum(axis=1)))[:, None]
        if (np.abs(values_na.imag).max(axis=1) > 1e-4 * np.abs(values_na).max(axis=1)).any():
            raise InputError(f"{self.path} holds complex states. Rerun SIESTA at Γ alone, with `COOP.Write true`")
        return values_na.real.copy()


def read_wfsx(path: Path) -> tuple[Wfsx, ...]:
    """One for each channel."""
    stamp = _stamp(path)
    with open_records(path) as records:
        k_points, real = records.integers(2)
        (spins,), (orbitals,) = records.integers(1), records.integers(1)
        check_header(path, spins, orbitals, k_points)
        if k_points > 1 and ".fullBZ." in path.name:
            raise k_point_error(path)
        table = records.read(_ORBITAL, orbitals)
        dtype = records.dtype("f4" if real else "c8")
        for _ in range(k_points):
            parts = [_k_point(records, orbitals * dtype.itemsize) for _ in range(spins)]
            if all(at_gamma for at_gamma, _, _ in parts):
                break
        else:
            raise k_point_error(path)
    l_a = np.array([b"spdfg".find(shape.strip().lstrip(b"P")[:1] or b"?") for shape in table["shape"]])
    centres_a, labels_a = table["centre"].astype(int) - 1, np.char.strip(table["label"])
    channels = []
    for _, offset, energies_n in parts:
        places_n = np.argsort(energies_n, kind="stable")
        ascending_n = energies_n[places_n] / HARTREE_EV
        channels.append(Wfsx(path, centres_a, labels_a, l_a, ascending_n, places_n, offset, dtype, stamp))
    return tuple(channels)


def _k_point(records: Records, state_bytes: int) -> tuple[bool, int, Array]:
    """Whether the next k-point is Γ, where its states start, and their energies."""
    fields = [("index", "i4"), ("k", "f8", 3), ("weight", "f8")]
    k_x = records.read(np.dtype(fields if records.next_length() == 36 else fields[:2]), 1)["k"][0]
    records.skip(4)
    (count,) = records.integers(1)
    records.require(count * (_STATE_HEADER + state_bytes + 4))
    offset, energies_n = records.position, np.empty(count)
    for state in range(count):
        records.skip(4)
        energies_n[state] = records.read("f8", 1)[0]
        records.skip(state_bytes)
    if not (np.abs(energies_n) < 1e9).all():
        raise damaged(records.path, "an energy is not a number")
    return bool(np.abs(k_x).max() < 1e-8), offset, energies_n


def _stamp(path: Path) -> tuple[int, int]:
    try:
        status = path.stat()
    except OSError:
        return -1, -1
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True, eq=False)
class Eig:
    """The levels at the end of a run, in hartree. SIESTA always writes them, so they vouch for the other files."""

    path: Path
    fermi_level: float
    energies_un: Array
    """The file may list only the lowest."""

    def agrees(self, energies_n: Array, channel: int, above: float = np.inf) -> bool:
        """Whether these are the levels of the channel, up to `above` the Fermi level."""
        listed_n = self.energies_un[channel]
        count = np.count_nonzero(listed_n < self.fermi_level + above)
        return len(listed_n) <= len(energies_n) and same_levels(listed_n[:count], energies_n[:count])


def same_levels(first_n: Array, second_n: Array) -> bool:
    """Equal within what the last SCF step and single precision can change."""
    return bool((np.abs(first_n - second_n) < 0.005 / HARTREE_EV + 2e-4 * np.abs(first_n)).all())


def read_eig(path: Path) -> Eig:
    words = read_text(path).split()
    try:
        values = np.array([fortran_float(word) for word in words])
    except InputError as error:
        raise damaged(path, str(error).split(". ")[0]) from None
    if len(values) < 6:
        raise damaged(path, "it holds no levels")
    fermi_level, count, spins, k_points = values[:4]
    if spins in (4, 8):
        raise spin_error(int(spins), path)
    if k_points > 1:
        raise k_point_error(path)
    if spins not in (1, 2) or count % 1 or len(values) - 5 != count * spins or np.abs(values).max() > 1e9:
        raise damaged(path, f"it holds {len(values) - 5} values for {count * spins:g} levels")
    return Eig(path, float(fermi_level) / HARTREE_EV, np.sort(values[5:].reshape(int(spins), -1)) / HARTREE_EV)
