"""Fortran's sequential binary files, in which each record stands between two copies of its length."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import DTypeLike

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.text import file_size


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is truncated or damaged: {cause}. Copy it again, or rerun SIESTA to the end")


class Records:
    """A reader that checks every length against the file before it reads or allocates anything."""

    def __init__(self, path: Path, file: BinaryIO, size: int) -> None:
        self.path, self.file, self.size = path, file, size
        head = file.read(4)
        self.big_endian = int.from_bytes(head, "big") < int.from_bytes(head, "little")
        self.position = 0

    def dtype(self, kind: DTypeLike) -> np.dtype:
        return np.dtype(kind).newbyteorder(">" if self.big_endian else "<")

    def next_length(self) -> int:
        """The bytes in the next record."""
        length = self._marker(self.position)
        if self._marker(self.position + 4 + length) != length:
            raise damaged(self.path, f"the record at byte {self.position} is broken")
        return length

    def skip(self, expected: int) -> int:
        """Pass over a record of so many bytes, and return where its data start."""
        length = self.next_length()
        if length != expected:
            raise damaged(self.path, f"the record at byte {self.position} has {length} bytes and not {expected}")
        self.position += length + 8
        return self.position - length - 4

    def read(self, kind: DTypeLike, count: int) -> Array:
        """A record of exactly `count` items."""
        dtype = self.dtype(kind)
        length = dtype.itemsize * int(count)
        self.file.seek(self.skip(length))
        return np.frombuffer(self.file.read(length), dtype)

    def read_many(self, kind: DTypeLike, positions: Array, counts: Array) -> Array:
        """The records that start at these positions, with these counts of items, one after another."""
        dtype = self.dtype(kind)
        lengths = dtype.itemsize * counts
        if (positions + lengths + 8).max() > self.size:
            raise damaged(self.path, "it ends inside a record")
        data = np.asarray(np.memmap(self.file, np.uint8, "r"))
        for markers in (positions, positions + 4 + lengths):
            broken = data[markers[:, None] + np.arange(4)].view(self.dtype("i4")).ravel() != lengths
            if broken.any():
                raise damaged(self.path, f"the record at byte {positions[broken][0]} is broken")
        pieces = [data[start : start + length] for start, length in zip(positions + 4, lengths, strict=True)]
        return np.concatenate(pieces).view(dtype)

    def integers(self, count: int) -> list[int]:
        return self.read("i4", count).tolist()

    def require(self, length: int) -> None:
        """Stop unless this many bytes remain."""
        if not 0 <= length <= self.size - self.position:
            raise damaged(self.path, f"it has {self.size} bytes, and its header implies {self.position + length}")

    def _marker(self, position: int) -> int:
        if position + 4 > self.size:
            raise damaged(self.path, f"it ends inside the record at byte {self.position}")
        self.file.seek(position)
        return int.from_bytes(self.file.read(4), "big" if self.big_endian else "little")


@contextmanager
def open_records(path: Path) -> Iterator[Records]:
    size = file_size(path)
    try:
        with path.open("rb") as file:
            yield Records(path, file, size)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check its permissions") from None
