"""What lets a job resume, on any number of ranks. A damaged or foreign checkpoint is set aside with a warning."""

import logging
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.files import create_hdf5, open_hdf5
from mpi_tddft.orbitals.basis import ranges
from mpi_tddft.orbitals.pairs import Pairs
from mpi_tddft.parallel.team import Team
from mpi_tddft.solvers.problem import Sector

log = logging.getLogger("mpi_tddft")

KIND = "checkpoint"
FORMAT_VERSION = 1
_INTERVAL_SECONDS = 2.0
_WRITING_SHARE = 0.03
"""Checkpoints are spaced so that they take at most this share of the time."""


def set_aside(path: Path, error: Exception) -> None:
    """Warn of a damaged checkpoint. The work is done again, and replaces it."""
    log.warning("%s cannot be used, so that work is done again: %s", path.name, str(error).split(". Restore")[0])


@dataclass(frozen=True, eq=False)
class Screening:
    """A guess for an SCF, which can be carried to a geometry with other pairs."""

    first_p: Array
    second_p: Array
    start_p: Array
    values_e: Array
    """One spin channel after the other."""

    @classmethod
    def of(cls, pairs: Pairs, values_ue: Array) -> "Screening":
        return cls(pairs.first_p, pairs.second_p, pairs.start_p, values_ue.ravel())

    def on(self, pairs: Pairs) -> Array:
        """Zero for the pairs that are new."""
        codes = [(one.first_p.astype(np.int64) << 32) + one.second_p for one in (self, pairs)]
        _, old, new = np.intersect1d(codes[0], codes[1], return_indices=True)
        sizes_p, old_ue = np.diff(pairs.start_p)[new], self.values_e.reshape(-1, self.start_p[-1])
        values_ue = np.zeros((len(old_ue), pairs.size))
        values_ue[:, ranges(pairs.start_p[new], sizes_p)] = old_ue[:, ranges(self.start_p[old], sizes_p)]
        return values_ue


class Checkpoints:
    """The files in DIR/checkpoint whose names begin with `prefix`. Without a folder, nothing is saved.

    Where it has no file of its own yet, it loads that of the `start`: a nearby geometry of the same symmetry.
    """

    def __init__(
        self, folder: Path | None, identity: str, prefix: str = "", start: "Checkpoints | None" = None
    ) -> None:
        self._folder, self._identity = folder and folder / "checkpoint", identity
        self._prefix, self._start = prefix, start
        self._next = time.monotonic() + _INTERVAL_SECONDS

    def _own(self, pattern: str) -> list[Path]:
        return sorted(self._folder.glob(f"{self._prefix}{pattern}.h5")) if self._folder else []

    def _found(self, pattern: str) -> list[Path]:
        return self._own(pattern) or (self._start._found(pattern) if self._start else [])

    def drop(self, pattern: str) -> None:
        """Remove its files of this name, on one rank."""
        for path in self._own(pattern):
            path.unlink(missing_ok=True)

    def due(self, team: Team) -> bool:
        return self._folder is not None and team.share(time.monotonic() > self._next)

    def _saved(self, began: float) -> None:
        self._next = time.monotonic() + max(_INTERVAL_SECONDS, (time.monotonic() - began) / _WRITING_SHARE)

    def save_screening(self, screening: Screening, team: Team) -> None:
        def write() -> None:
            assert self._folder
            with create_hdf5(self._folder / f"{self._prefix}scf.h5", KIND, FORMAT_VERSION) as file:
                file.attrs["identity"] = self._identity
                for name, array in vars(screening).items():
                    file.create_dataset(name, data=array, fletcher32=True)

        if self._folder:
            began = time.monotonic()
            team.on_first(write)
            self._saved(began)

    def load_screening(self, team: Team) -> Screening | None:
        def read() -> Screening | None:
            if not (path := next(iter(self._found("scf")), None)):
                return None
            try:
                with open_hdf5(path, KIND, FORMAT_VERSION) as file:
                    ours = file.attrs["identity"] == self._identity
                    return Screening(**{name: file[name][()] for name in file}) if ours else None
            except InputError as error:
                set_aside(path, error)
                return None

        return team.on_first(read)

    def save_densities(
        self, name: str, sector: Sector, densities: Iterable[Array], places_m: Array | None = None
    ) -> None:
        """The ranks' parts go to the group's first rank a vector at a time. Other vectors bring their own places."""
        if not self._folder:
            return
        team, window = sector.team, (sector.energies_w[0], sector.energies_w[-1])
        began, path = time.monotonic(), self._folder / f"{self._prefix}{name}_{window[0]:g}_{window[1]:g}.h5"
        order_m = np.argsort(team.join(sector.space.kernel.places_m if places_m is None else places_m))

        def write(vectors: Iterator[list[Array]]) -> None:
            with create_hdf5(path, KIND, FORMAT_VERSION) as file:
                file.attrs["identity"], file.attrs["window_eV"] = self._identity, window
                group = file.create_group("densities")
                for v, parts in enumerate(vectors):
                    group.create_dataset(str(v), data=np.concatenate(parts)[order_m], fletcher32=True)

        team.consume_on_first(map(team.gather, densities), write)
        self._saved(began)

    def load_densities(self, name: str, sector: Sector, places_m: Array | None = None) -> Iterator[Array]:
        """This rank's parts of the densities of every file of this name whose window overlaps the sector's."""
        team, window = sector.team, (sector.energies_w[0], sector.energies_w[-1])
        places_m = sector.space.kernel.places_m if places_m is None else places_m
        size = int(team.total(len(places_m)))
        paths = team.on_first(lambda: self._found(f"{name}_*"))
        for path in paths:
            found = self._read_densities(path, window, size) if team.rank == 0 else iter(())
            while (density_m := team.share(next(found, None))) is not None:
                yield density_m[places_m]

    def _read_densities(self, path: Path, window: tuple[float, float], size: int) -> Iterator[Array]:
        try:
            with open_hdf5(path, KIND, FORMAT_VERSION) as file:
                low, high = file.attrs["window_eV"]
                if file.attrs["identity"] != self._identity or low > window[1] or high < window[0]:
                    return
                log.info("Resuming from %d saved densities", len(file["densities"]))
                for v in range(len(file["densities"])):
                    if file["densities"][str(v)].shape == (size,):
                        yield file["densities"][str(v)][()]
        except InputError as error:
            set_aside(path, error)
