"""The spin of a calculation: whether it has any, how it starts, and whether its moment is fixed."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.orbitals.species import Species
from mpi_tddft.orbitals.system import System
from mpi_tddft.structure.model import Structure

_SAME_MOMENT = 0.05
"""In Bohr magnetons. Equal atoms differ by less in the printed output of a converged calculation."""
_SEED_MOMENT = 0.1
"""An atom with closed shells starts with this moment, so that its ion can polarize."""


class SpinKeys(Protocol):
    """The keys of a job's `ground_state` table that bear on spin, and the names of those that the job sets."""

    @property
    def spin_polarized(self) -> bool: ...
    @property
    def unpaired_electrons(self) -> int | None: ...
    @property
    def model_fields_set(self) -> set[str]: ...


@dataclass(frozen=True, eq=False)
class Spin:
    """The default is no spin: one channel, whose levels hold two electrons each."""

    polarized: bool = False
    unpaired: float | None = None
    """The electrons of spin up less those of spin down, where that is fixed."""
    moments_c: Array | None = None
    """The centres' moments at the start. By default all are parallel, and those of the free atoms."""
    from_structure: bool = False
    """Whether it is the structure, and not the job, that fixes `unpaired`."""

    @classmethod
    def of(cls, structure: Structure, keys: SpinKeys) -> "Spin":
        """The job's own keys decide. Without them a structure's spin is kept fixed, and its moments are left free."""
        moments_c = structure.moments_c
        if moments_c is not None and not moments_c[~structure.ghost_c].any():
            moments_c = None
        if keys.unpaired_electrons is not None:
            return cls(True, keys.unpaired_electrons, moments_c)
        if "spin_polarized" in keys.model_fields_set:
            return cls(True, None, moments_c) if keys.spin_polarized else cls()
        if structure.unpaired or moments_c is not None:
            return cls(True, structure.unpaired, moments_c, from_structure=True)
        return cls()

    @property
    def channels(self) -> int:
        return 2 if self.polarized else 1

    def same_as(self, other: "Spin") -> bool:
        """Whether both start alike and are bound alike, so that one's SCF may go on from the other's."""
        same_rules = (self.polarized, self.unpaired) == (other.polarized, other.unpaired)
        return same_rules and np.array_equal(np.asarray(self.moments_c), np.asarray(other.moments_c))

    def kinds(self, kinds_c: Array) -> Array:
        """The kinds of centre that symmetry may exchange: atoms that start with different moments are not alike."""
        if self.moments_c is None:
            return kinds_c
        order = np.lexsort((self.moments_c, kinds_c))
        is_new = (np.diff(kinds_c[order]) != 0) | (np.diff(self.moments_c[order]) > _SAME_MOMENT)
        finer_c = np.zeros_like(kinds_c)
        finer_c[order[1:]] = np.cumsum(is_new)
        return finer_c

    def check(self, system: System) -> None:
        """Refuse electrons that the orbitals cannot hold, and a moment that the electrons cannot have."""
        electrons, orbitals = system.electrons, system.orbitals.basis.size
        if not 0 < electrons < 2 * orbitals:
            raise InputError(
                f"{electrons:g} electrons leave no filled or no empty level among {orbitals} orbitals. "
                "Change structure.charge, or choose a larger basis"
            )
        if self.polarized and system.spin_orbit:
            raise InputError(
                "ground_state.spin_orbit is for a state without magnetization, and the structure states a spin or "
                "magnetic moments. Remove the key, or set ground_state.spin_polarized = false to do without them"
            )
        kinds_c = self.kinds(system.kinds_c)
        if np.any(kinds_c[system.symmetry.point_images_oc] != kinds_c):
            raise InputError("the magnetic moments have less symmetry than the atoms. Set structure.symmetry = false")
        if self.unpaired is None:
            return
        asked = f"{self.unpaired:g} unpaired" + (", as the structure states" if self.from_structure else "")
        most = _most_unpaired(system)
        if self.unpaired > most:
            raise InputError(
                f"{electrons:g} valence electrons in {orbitals} orbitals cannot have {asked}: {most:g} is the most. "
                "Set a lower ground_state.unpaired_electrons"
            )
        both_whole = float(electrons).is_integer() and float(self.unpaired).is_integer()
        if both_whole and (electrons - self.unpaired) % 2:
            raise InputError(
                f"{electrons:g} valence electrons cannot have {asked}: the rest would not pair up. "
                "Set ground_state.unpaired_electrons one higher or lower, or change structure.charge"
            )

    def first_shares(self, system: System) -> Array:
        """[channel, centre]: each channel's share of each neutral atom's density, in the first guess."""
        if not self.polarized:
            return np.ones((1, len(system.kinds_c)))
        valence_c = _valences(system)
        moments_c = self.moments_c
        if moments_c is None:
            moments_c = np.array([_hund_moment(species) for species in system.species])[system.kinds_c]
        elif self.unpaired and moments_c.sum() < 0:
            moments_c = -moments_c  # a fixed moment points up
        polarization_c = np.clip(moments_c / np.where(valence_c > 0, valence_c, np.inf), -1, 1)
        return np.array([1 + polarization_c, 1 - polarization_c]) / 2

    def first_unpaired(self, system: System) -> float:
        """The fixed number of unpaired electrons, or else that of the first guess."""
        if self.unpaired is not None:
            return self.unpaired
        up_c, down_c = self.first_shares(system)
        most = _most_unpaired(system)
        return float(np.clip((up_c - down_c) @ _valences(system), -most, most))


def _valences(system: System) -> Array:
    return np.array([species.valence for species in system.species])[system.kinds_c]


def _most_unpaired(system: System) -> float:
    """Then one channel is empty, or the other is full."""
    return min(system.electrons, 2 * system.orbitals.basis.size - system.electrons)


def _hund_moment(species: Species) -> float:
    """The unpaired electrons of the free atom."""
    shells = zip(species.orbitals, species.populations, strict=True)
    moment = sum(min(electrons, 2 * (2 * orbital.l + 1) - electrons) for orbital, electrons in shells)
    return max(moment, _SEED_MOMENT)
