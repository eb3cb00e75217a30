"""SIESTA's eigenvectors, `.WFSX`.

A WFSX file has the records (k-points, real or not), (spins), (orbitals) and a table of the orbitals. Each spin of
each k-point follows with (index, k, weight), (spin), (states), and for each state (index), (energy in eV) and
(coefficients).

With spin-orbit coupling, there is one list of twice as many states, and each orbital has a complex coefficient
for up and one for down. Here a level is then a Kramers pair: two neighbours in that list, at their mean energy.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.orbitals.spinors import UNITS
from mpi_tddft.siesta.eig import levels_of, states_per_level
from mpi_tddft.siesta.records import Records, damaged, open_records
from mpi_tddft.siesta.settings import NON_COLLINEAR, check_header, k_point_error
from mpi_tddft.units import HARTREE_EV

_ORBITAL = np.dtype([("centre", "i4"), ("label", "S20"), ("index", "i4"), ("n", "i4"), ("shape", "S20")])
_STATE_HEADER = 32
"""The bytes before a state's coefficients: its index, its energy and five record lengths."""
STATES_AT_A_TIME = 128


@dataclass(frozen=True, eq=False)
class Wfsx:
    """The states of one spin channel at Γ. Their coefficients stay in the file until they are asked for."""

    path: Path
    centres_a: Array
    labels_a: Array
    l_a: Array
    """-1 where the file's name for an orbital does not tell."""
    spins: int
    listed_n: Array
    """The energy of each state in the file: ascending, in hartree."""
    places_n: Array
    """The place of each state in the file."""
    offset: int
    dtype: np.dtype
    stamp: tuple[int, int]

    @property
    def units(self) -> int:
        """The real functions in a state."""
        return len(UNITS) if self.spins >= NON_COLLINEAR else 1

    @cached_property
    def energies_n(self) -> Array:
        """Of the levels."""
        return levels_of(self.listed_n, self.spins)

    def __getitem__(self, states: slice | Array) -> Array:
        """Real coefficients [level, orbital] with SIESTA's signs. A Kramers pair gives c_0 to c_3 in a row."""
        if self.units > 1:
            return np.hstack(_quaternions(self._values(self.places_n[::2][states])))
        values_na = self._values(self.places_n[states])
        if self.dtype.kind != "c":
            return values_na.astype(float)
        values_na = values_na.astype(complex)
        values_na *= np.exp(-0.5j * np.angle((values_na**2).sum(axis=1)))[:, None]
        if (np.abs(values_na.imag).max(axis=1) > 1e-4 * np.abs(values_na).max(axis=1)).any():
            raise InputError(f"{self.path} holds complex states. Rerun SIESTA at Γ alone, with `COOP.Write true`")
        return values_na.real.copy()

    def spinors(self) -> Iterator[tuple[Array, list[Array]]]:
        """Both spinors of every pair, some at a time: their energies, and c_0 to c_3 as [spinor, orbital]."""
        for start in range(0, len(self.listed_n), STATES_AT_A_TIME):
            states = slice(start, start + STATES_AT_A_TIME)
            yield self.listed_n[states], _quaternions(self._values(self.places_n[states]))

    def _values(self, places_n: Array) -> Array:
        """The coefficients as the file has them."""
        count = len(self.l_a) * states_per_level(self.spins)
        layout = np.dtype([("header", f"V{_STATE_HEADER}"), ("values", self.dtype, count), ("end", "V4")])
        if _stamp(self.path) != self.stamp:
            raise InputError(f"{self.path} changed while it was in use. Let SIESTA finish, and then run again")
        mapped = np.memmap(self.path, layout, "r", self.offset, len(self.places_n))
        values_na = np.asarray(mapped["values"][places_n])
        if not np.isfinite(values_na).all() or not values_na.any(axis=1).all():
            raise damaged(self.path, "a state's coefficients are all zero or are not numbers")
        return values_na


def _quaternions(values_na: Array) -> list[Array]:
    """A spinor is the first column of Σ c_k e_k: up is c_0 - i c_3, and down is c_2 - i c_1."""
    up_na = values_na[:, 0::2].astype(complex)
    down_na = values_na[:, 1::2].astype(complex)
    return [up_na.real, -down_na.imag, down_na.real, -up_na.imag]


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
        spinors = spins >= NON_COLLINEAR
        dtype = records.dtype("f4" if real and not spinors else "c8")
        state_bytes = orbitals * states_per_level(spins) * dtype.itemsize
        for _ in range(k_points):
            parts = [_k_point(records, state_bytes) for _ in range(1 if spinors else spins)]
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
        channels.append(Wfsx(path, centres_a, labels_a, l_a, spins, ascending_n, places_n, offset, dtype, stamp))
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
