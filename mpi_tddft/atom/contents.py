"""What a pseudopotential file holds, whatever its format, and the scalar pseudopotential that this makes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.atom.configuration import Shell
from mpi_tddft.atom.file_tables import LONGEST_POTENTIAL, DamagedFile, Sampled
from mpi_tddft.atom.grid import Density
from mpi_tddft.atom.pseudopotential import GRID, Pseudopotential, Semilocal, Separable, fade, reach
from mpi_tddft.atom.valence import neutral_shells

_POINT_CHARGE = 1e-5
"""In hartree: a local potential ends where it stays this near to that of a point charge."""


@dataclass(frozen=True, eq=False)
class ChannelTable:
    """A semilocal potential or a projector. In a fully relativistic set it belongs to one j."""

    l: int
    table: Sampled
    j: float | None = None
    spins: int = 1
    """Two in a set that has a table for each spin."""

    @property
    def weight(self) -> float:
        """Its share in the average over a shell. That of the level j is (2j + 1) / 2(2l + 1)."""
        if self.j is None or (self.l == 0 and self.j == 0):  # ONCVPSP gives its s channel j = 0.
            return 1 / self.spins
        return (2 * self._checked(self.j) + 1) / (4 * self.l + 2)

    @property
    def coupling_weight(self) -> float:
        """Its share in the factor of L·S, which is 2 (V₊ − V₋) / (2l + 1) for the two j = l ± 1/2."""
        if self.l == 0:
            return 0.0
        return 1.0 if self.j is None else 4 * (self._checked(self.j) - self.l) / (2 * self.l + 1)

    def _checked(self, j: float) -> float:
        if abs(abs(j - self.l) - 0.5) > 1e-6 or j < 0:
            raise DamagedFile(f"it pairs j = {j:g} with l = {self.l}")
        return j


@dataclass(frozen=True, eq=False)
class FileContents:
    """The operator is V + Σ |β_i⟩ D_ij ⟨β_j|. Without a local V, `channels` are semilocal potentials and not β."""

    element: str
    valence: float
    functional: str | None
    relativistic: bool
    local: Sampled | None
    channels: Sequence[ChannelTable]
    strengths_RR: Array
    """D, in hartree."""
    core: Sampled | None
    density: Sampled | None
    configuration: Sequence[Shell] = ()
    """That of the atom or ion from which the file was made, where it says."""
    levels: dict[str, list[float]] = field(default_factory=dict)
    """The energies that it states for the shells of that configuration, by name. A shell may have one for each j."""
    coupled: Sequence[ChannelTable] = ()
    """The tables of the same kind that make the factor of L·S: those of each j, or without a j the factor's own."""
    coupled_strengths_RR: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """Their D."""

    def pseudopotential(self) -> Pseudopotential:
        """The average over j, with the file's own density, or a rough one where it has none that is sound."""
        ionic = self._semilocal() if self.local is None else self._separable(self.local.potential(self.valence))
        shells = neutral_shells(self.element, self.valence, self.configuration)
        if isinstance(ionic, Semilocal) and shells[-1].l >= len(ionic.ionic_lr):
            raise DamagedFile("it lacks the potential of an occupied shell")
        core = self.core.density(self.element) if self.core else GRID.density([], 0.0)
        rough = Density(self.valence / np.pi * np.exp(-2 * GRID.radii_r), np.zeros_like(GRID.radii_r))
        density = self.sound_density() or rough
        return Pseudopotential(self.element, self.functional, self.relativistic, shells, ionic, core, density)

    def sound_density(self) -> Density | None:
        """The valence density. The atom can do without: files of analytic pseudopotentials often have none."""
        if self.density is None or not self.density.values_r.any() or self.density.jumps().any():
            return None
        return self.density.density(self.element)

    def tables(self) -> list[Sampled]:
        """Those that make the pseudopotential."""
        return [table for table in (self.local, *(one.table for one in self.channels), self.core) if table]

    def without_jumps(self) -> "FileContents":
        return replace(
            self,
            local=self.local.without_jumps() if self.local else None,
            channels=[replace(one, table=one.table.without_jumps()) for one in self.channels],
            core=self.core.without_jumps() if self.core else None,
        )

    def _semilocal(self) -> Semilocal:
        count = max((one.l + 1 for one in self.channels), default=1)
        ionic_lr = np.zeros((count, len(GRID.radii_r)))
        weights_l = np.zeros(count)
        for one in self.channels:
            ionic_lr[one.l] += one.weight * one.table.potential(self.valence)
            weights_l[one.l] += one.weight
        if not np.allclose(weights_l, 1):
            raise DamagedFile("it has neither a local potential nor one semilocal potential for each l from s upwards")
        return Semilocal(ionic_lr)

    def _separable(self, local_r: Array) -> Separable:
        """D is diagonalized for each l."""
        point_r = -self.valence / GRID.radii_r
        radius = min(1.1 * reach(local_r - point_r, _POINT_CHARGE), LONGEST_POTENTIAL)
        local_r = point_r + (local_r - point_r) * fade(0.9 * radius, radius)
        given_l_R = np.array([one.l for one in self.channels], int)
        weights_R = np.array([one.weight for one in self.channels])
        strengths_RR = self.strengths_RR * np.sqrt(np.outer(weights_R, weights_R))
        if not np.allclose(strengths_RR, strengths_RR.T * (given_l_R[:, None] == given_l_R), atol=1e-6):
            raise DamagedFile("the energies of its projectors are not symmetric, or couple different l")
        l_R, shapes_Rr, energies_R = [], [], []
        for l in np.unique(given_l_R):
            own_R = given_l_R == l
            given_Rr = np.array([one.table.resampled() for one in self.channels if one.l == l]) * GRID.radii_r ** (
                l + 1
            )
            values_R, vectors_RR = np.linalg.eigh(strengths_RR[np.ix_(own_R, own_R)])
            for value, shape_r in zip(values_R, vectors_RR.T @ given_Rr, strict=True):
                norm = GRID.integral(shape_r**2)
                if abs(value * norm) > 1e-10:  # some files pad their lists with empty projectors
                    l_R.append(l)
                    shapes_Rr.append(shape_r / np.sqrt(norm))
                    energies_R.append(value * norm)
        return Separable(local_r, radius, np.array(l_R), np.array(shapes_Rr), np.array(energies_R))
