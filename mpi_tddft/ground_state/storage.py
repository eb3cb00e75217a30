"""Ground states in HDF5. Ranks hand in the states that they hold, and later read just those that they need."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.files import create_hdf5, open_hdf5
from mpi_tddft.ground_state.state import GroundState, Rows, panels
from mpi_tddft.orbitals.species import HubbardShell, Radial, Species
from mpi_tddft.parallel.messages import send_and_receive
from mpi_tddft.parallel.team import Team
from mpi_tddft.structure.model import Structure
from mpi_tddft.symmetry.frame import Symmetry

KIND = "ground state"
FORMAT_VERSION = 3
"""Format 2 lacks the fields of spin-orbit coupling, and format 1 also those of spin, Hubbard shells and GLLB-SC. They
then take their defaults."""
_RECORDS = {record.__name__: record for record in (Structure, Symmetry, Species, Radial, HubbardShell)}


@dataclass(frozen=True, eq=False)
class Scattered:
    """A ground state whose eigenvectors lie with the ranks that made them. Its `vectors_q` is empty."""

    state: GroundState
    held: Mapping[int, tuple[Rows, range]]
    """For some irreps, this rank's states and their numbers."""

    def pooled(self, team: Team, path: Path | None, identity: str = "") -> GroundState:
        """The state that every rank can use: through a file, or in memory on a single rank."""
        if path is None:
            if team.size > 1:
                raise ValueError("several ranks need a file for the ground state")
            return replace(self.state, vectors_q=tuple(self.held[q][0] for q in range(len(self.state.energies_q))))
        team.consume_on_first(self._pieces(team), lambda pieces: _write(path, self.state, pieces, identity))
        return team.on_first(lambda: load_ground_state(path))

    def _pieces(self, team: Team) -> Iterator[tuple[int, int, Array]]:
        """On rank 0, every panel of states with its irrep and its first state. Each other rank only sends its own."""
        held_by_rank = team.gather({q: states for q, (_, states) in self.held.items()})
        for q, (vectors, states) in self.held.items():
            for rows in panels(len(states)):
                panel_na = np.asarray(vectors[rows], np.float32)
                if team.rank == 0:
                    yield q, states[rows.start], panel_na
                else:
                    send_and_receive(team, {0: panel_na}, {})
        for source, held in enumerate(held_by_rank[1:], 1):
            for q, states in held.items():
                for rows in panels(len(states)):
                    panel_na = np.empty((len(states[rows]), self.state.width(q)), np.float32)
                    send_and_receive(team, {}, {source: panel_na})
                    yield q, states[rows.start], panel_na


@dataclass(frozen=True)
class _Stored:
    path: Path
    irrep: int

    def __getitem__(self, states: slice) -> Array:
        with open_hdf5(self.path, KIND, FORMAT_VERSION) as file:
            return file[f"vectors/{self.irrep}"][states]


def _put(group: Any, name: str, value: Any) -> None:
    if isinstance(value, np.ndarray):
        group.create_dataset(name, data=value, fletcher32=value.size > 0)
    elif isinstance(value, tuple) or type(value).__name__ in _RECORDS:
        child = group.create_group(name)
        child.attrs["record"] = type(value).__name__
        named = (
            enumerate(value) if isinstance(value, tuple) else ((f.name, getattr(value, f.name)) for f in fields(value))
        )
        for key, item in named:
            _put(child, str(key), item)
    elif value is not None:
        group.attrs[name] = value


def _members(group: Any, skip: tuple[str, ...]) -> dict[str, Any]:
    found = {key: value.item() if isinstance(value, np.generic) else value for key, value in group.attrs.items()}
    for key in set(group) - set(skip):
        node = group[key]
        if "record" not in node.attrs:
            found[key] = node[()]
            continue
        parts = _members(node, ("record",))
        record = _RECORDS.get(node.attrs["record"])
        found[key] = record(**parts) if record else tuple(parts[str(i)] for i in range(len(parts)))
    return {key: value for key, value in found.items() if key not in skip}


def _write(path: Path, state: GroundState, pieces: Iterator[tuple[int, int, Array]], identity: str) -> None:
    with create_hdf5(path, KIND, FORMAT_VERSION) as file:
        file.attrs["units"], file.attrs["identity"] = "hartree, bohr", identity
        for field in fields(state):
            if field.name != "vectors_q":
                _put(file, field.name, getattr(state, field.name))
        for q, size in enumerate(map(len, state.energies_q)):
            chunks = {"chunks": (min(size, 32), state.width(q)), "fletcher32": True} if size else {}
            file.create_dataset(f"vectors/{q}", (size, state.width(q)), np.float32, **chunks)
        for q, start, panel_na in pieces:
            file[f"vectors/{q}"][start : start + len(panel_na)] = panel_na


def ground_state_file(path: Path) -> Path:
    """The file that a results folder stands for, or else the path itself."""
    return path / "ground_state.h5" if path.is_dir() else path


def load_ground_state(path: str | Path) -> GroundState:
    """A saved ground state. Its eigenvectors stay in the file until they are asked for."""
    with open_hdf5(path, KIND, FORMAT_VERSION) as file:
        parts = _members(file, ("kind", "format_version", "units", "identity", "vectors"))
        return GroundState(**parts, vectors_q=tuple(_Stored(Path(path), q) for q in range(len(parts["energies_q"]))))


def intact_identity(path: Path) -> str:
    """The fingerprint of the input that a saved ground state came from, after a check of all its numbers."""
    state = load_ground_state(path)
    for energies_n, vectors in zip(state.energies_q, state.vectors_q, strict=True):
        for states in panels(len(energies_n)):
            vectors[states]
    with open_hdf5(path, KIND, FORMAT_VERSION) as file:
        return str(file.attrs["identity"])
