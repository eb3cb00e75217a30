"""SIESTA's Hamiltonian and overlap, `.HSX`, in rydberg.

Every version stores the entry count of each row, then one record per row for the columns, for each spin's H and for S.
Version 0 follows these with the vector that each entry spans and with the basis. Versions 1 and 2 put the geometry
and the basis first, and version 2 adds the k-point grid. Columns past the last orbital belong to periodic images.

With spin-orbit coupling, eight real matrices stand for the spins. The file's rows are the columns of H:

    H↑↑ᵀ = M_0 + i M_4          H↑↓ᵀ = M_2 - i M_3
    H↓↑ᵀ = M_6 + i M_7          H↓↓ᵀ = M_1 + i M_5
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.orbitals.spinors import SIGNS, UNITS
from mpi_tddft.siesta.geometry import Geometry
from mpi_tddft.siesta.records import Records, damaged, open_records
from mpi_tddft.siesta.settings import SPIN_ORBIT, check_header, k_point_error

_SPECIES = np.dtype([("label", "S20"), ("valence", "f8"), ("orbitals", "i4")])
ROWS_AT_A_TIME = 256
_HALVES = ((0, 1, 1), (7, 3, -1), (2, 6, -1), (4, 5, -1))
"""For each unit e_k, the i, j and sign in H_k = (M_i + sign M_j) / 2. The other sign gives what is odd in time."""


@dataclass(frozen=True, eq=False)
class SparseRows:
    """The sparse matrices at Γ, of which only the rows that are asked for are read."""

    path: Path
    counts_a: Array
    offset: int
    precision: str
    spins: int

    def starts(self) -> list[int]:
        """Where the columns, each H and S start, and where they end."""
        entries, markers = int(self.counts_a.sum()), 8 * len(self.counts_a)
        columns, values = 4 * entries + markers, np.dtype(self.precision).itemsize * entries + markers
        return [self.offset, *(self.offset + columns + parts * values for parts in range(self.spins + 2))]

    def hamiltonian(self, channel: int, rows: Array) -> csr_array:
        """In hartree."""
        return self._matrix(self.starts()[1 + channel], rows, 0.5)

    def unit(self, k: int, rows: Array, odd: bool = False) -> csr_array:
        """H_k of a spin-orbit run, as in `orbitals/spinors.py`, or its counterpart that is `odd` in time."""
        first, second, sign = _HALVES[k]
        return (self.hamiltonian(first, rows) + (-sign if odd else sign) * self.hamiltonian(second, rows)) / 2

    def overlap(self, rows: Array) -> csr_array:
        return self._matrix(self.starts()[-2], rows, 1.0)

    def panels(self) -> list[Array]:
        """All rows, as many at a time as are read together."""
        size = len(self.counts_a)
        return np.split(np.arange(size), range(ROWS_AT_A_TIME, size, ROWS_AT_A_TIME))

    def project(self, states_na: Array, channel: int) -> tuple[Array, Array]:
        """H and S between these states. Spinors have c_0 to c_3 in a row, and give the real parts."""
        size, spinors = len(self.counts_a), self.spins == SPIN_ORBIT
        parts = np.ascontiguousarray(states_na.T).reshape(-1, size, len(states_na))
        hamiltonian_nn, overlap_nn = np.zeros((2, len(states_na), len(states_na)))
        for rows in self.panels():
            units = [self.unit(k, rows) for k in UNITS] if spinors else [self.hamiltonian(channel, rows)]
            overlap_ab = self.overlap(rows)
            for j, left_an in enumerate(parts):
                overlap_nn += left_an[rows].T @ (overlap_ab @ left_an)
                for k, right_an in enumerate(parts):
                    hamiltonian_nn += SIGNS[j ^ k, k] * left_an[rows].T @ (units[j ^ k] @ right_an)
        return hamiltonian_nn, overlap_nn

    def _matrix(self, start: int, rows: Array, scale: float) -> csr_array:
        """A column repeats where periodic images overlap, and its entries then add up."""
        size, counts = len(self.counts_a), self.counts_a[rows]
        earlier = (np.cumsum(self.counts_a) - self.counts_a)[rows]
        value_bytes = np.dtype(self.precision).itemsize
        with open_records(self.path) as records:
            columns = records.read_many("i4", self.offset + 4 * earlier + 8 * rows, counts)
            values = records.read_many(self.precision, start + value_bytes * earlier + 8 * rows, counts)
        if columns.min() < 1 or not (np.abs(values) < 1e6).all():
            raise damaged(self.path, "its matrices hold impossible entries")
        bounds = np.concatenate([[0], np.cumsum(counts)])
        return csr_array((scale * values.astype(float), (columns - 1) % size, bounds), shape=(len(rows), size))


@dataclass(frozen=True, eq=False)
class Hsx:
    path: Path
    rows: SparseRows
    indices_c: Array
    """SIESTA's species indices."""
    l_a: Array
    electrons: float
    temperature: float
    geometry: Geometry | None = None
    """From version 1."""
    separations: tuple[Array, Array, Array] | None = None
    """In version 0: pairs of centres, and the vector from the first of each to the second."""

    def fits(self, geometry: Geometry) -> bool:
        if self.separations is None:
            return self.geometry is not None and self.geometry.matches(geometry)
        return np.array_equal(self.indices_c, geometry.indices_c) and geometry.has_separations(*self.separations)


def read_hsx(path: Path) -> Hsx:
    with open_records(path) as records:
        if records.next_length() == 16:
            return _version_0(records)
        (version,) = records.integers(1)
        if version not in (1, 2):
            raise InputError(f"{path} has version {version}, and 0 to 2 are read. Rerun SIESTA with `COOP.Write true`")
        return _version_1_or_2(records, version)


def _version_0(records: Records) -> Hsx:
    orbitals, with_images, spins, _ = records.integers(4)
    check_header(records.path, spins, orbitals, with_images)
    if not records.integers(1)[0]:
        records.skip(4 * with_images)
    rows = _rows(records, orbitals, spins, "f4")
    electrons, temperature = _reals(records, records.read("f8", 2))
    vectors = [records.skip(12 * int(count)) for count in rows.counts_a]
    (species,) = records.integers(1)
    sizes = records.read(_SPECIES, species)["orbitals"].tolist()
    shells = [np.array([records.integers(3)[1] for _ in range(size)], int) for size in sizes]
    indices_c = np.array(records.integers(records.integers(1)[0]), int)
    l_a, centres_a = _basis(records, shells, indices_c, orbitals)

    ones, others, separations = [], [], []
    starts_a = rows.offset + np.cumsum(4 * rows.counts_a + 8) - (4 * rows.counts_a + 8)
    for row in np.unique(centres_a, return_index=True)[1]:
        records.position = int(starts_a[row])
        columns = (records.read("i4", rows.counts_a[row]).astype(int) - 1) % orbitals
        records.position = vectors[row] - 4
        spans = _reals(records, records.read("f4", 3 * len(columns))).reshape(-1, 3)
        neighbours, firsts = np.unique(centres_a[columns], return_index=True)
        ones.append(np.full(len(firsts), centres_a[row]))
        others.append(neighbours)
        separations.append(spans[firsts])
    pairs = (np.concatenate(ones), np.concatenate(others), np.concatenate(separations))
    return Hsx(records.path, rows, indices_c, l_a, float(electrons), float(temperature) / 2, separations=pairs)


def _version_1_or_2(records: Records, version: int) -> Hsx:
    (double,) = records.integers(1)
    centres, orbitals, spins, species, *cells = records.integers(7)
    check_header(records.path, spins, centres, orbitals, species, *cells)
    header = _reals(records, records.read("f8", 12))
    images = 12 * cells[0] * cells[1] * cells[2]
    records.require(images + 32 * centres)
    data = records.read("u1", images + 32 * centres)[images:]
    positions_cx = _reals(records, np.frombuffer(data, records.dtype("f8"), 3 * centres)).reshape(-1, 3)
    indices_c = np.frombuffer(data, records.dtype("i4"), centres, 24 * centres).astype(int)
    sizes = records.read(_SPECIES, species)["orbitals"].tolist()
    shells = [records.read("i4", 3 * size)[1::3].astype(int) for size in sizes]
    if version == 2:
        grid = records.read(np.dtype([("cell", "i4", (3, 3)), ("shift", "f8", 3)]), 1)[0]
        if abs(np.linalg.det(grid["cell"])) > 1.5 or (_reals(records, grid["shift"]) % 1).any():
            raise k_point_error(records.path)
    rows = _rows(records, orbitals, spins, "f8" if double else "f4")
    l_a, _ = _basis(records, shells, indices_c, orbitals)
    geometry = Geometry(records.path, indices_c, positions_cx, header[:9].reshape(3, 3))
    return Hsx(records.path, rows, indices_c, l_a, float(header[10]), float(header[11]) / 2, geometry)


def _reals(records: Records, values: Array) -> Array:
    if not (np.abs(values) < 1e9).all():
        raise damaged(records.path, "it holds impossible numbers")
    return values.astype(float)


def _rows(records: Records, orbitals: int, spins: int, precision: str) -> SparseRows:
    rows = SparseRows(records.path, records.read("i4", orbitals).astype(int), records.position, precision, spins)
    if rows.counts_a.min() < 1:
        raise damaged(records.path, "a row of its matrices is empty")
    records.require(rows.starts()[-1] - records.position)
    records.position = rows.starts()[-1]
    return rows


def _basis(records: Records, shells: list[Array], indices_c: Array, orbitals: int) -> tuple[Array, Array]:
    """The l and the centre of each orbital."""
    known = ((indices_c >= 1) & (indices_c <= len(shells))).all()
    sizes_c = [len(shells[index - 1]) for index in indices_c] if known else []
    if sum(sizes_c) != orbitals:
        raise damaged(records.path, "its species do not add up to its orbitals")
    return np.concatenate([shells[index - 1] for index in indices_c]), np.repeat(np.arange(len(sizes_c)), sizes_c)
