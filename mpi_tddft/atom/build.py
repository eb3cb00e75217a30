"""From an element's symbol to everything that its centres carry."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.atom.basis import SIZES, confinement_radius, diffuse_orbitals, first_zeta, polarization, split_zetas
from mpi_tddft.atom.channel import Channel
from mpi_tddft.atom.configuration import Shell, atomic_number, is_semicore, rank
from mpi_tddft.atom.projectors import projector_tables, separate
from mpi_tddft.atom.pseudopotential import GRID, Pseudopotential, Semilocal, Separable, fade, reach, tabulate
from mpi_tddft.atom.sources import obtain_pseudopotential
from mpi_tddft.atom.spin_orbit import separable_coupling, with_coupling
from mpi_tddft.errors import InputError
from mpi_tddft.orbitals.species import Radial, Species
from mpi_tddft.units import HARTREE_EV
from mpi_tddft.xc.functionals import functional

_THIN_CORE = 1e-6
"""The partial core ends where it falls below this density."""


@dataclass(frozen=True)
class BasisChoice:
    """Which orbitals an atom gets."""

    size: str = "DZP"
    energy_shift: float = 0.05 / HARTREE_EV
    split_norm: float = 0.15

    def __post_init__(self) -> None:
        if self.size not in SIZES:
            raise InputError(f"unknown basis {self.size!r}. Use one of {', '.join(SIZES)}")
        if not 0 < self.energy_shift < np.inf:
            raise InputError("the energy shift must be positive. Usual shifts lie between 10 and 300 meV")
        largest = 0.9 / max(SIZES[self.size][0] - 1, 1)
        if not 0.001 <= self.split_norm <= largest:
            raise InputError(
                f"the split norm must lie between 0.001 and {largest:g}, not {self.split_norm:g}. Try 0.15"
            )


class FreeAtom:
    """An element's pseudo-atom in one functional, from which its atoms and ghosts take their tables.

    `relativistic` applies to a generated pseudopotential, and None takes the element's default. With `spin_orbit`,
    its atoms get the projectors of the coupling after the scalar ones.
    """

    def __init__(
        self,
        element: str,
        xc: str,
        path: Path | None = None,
        relativistic: bool | None = None,
        spin_orbit: bool = False,
    ) -> None:
        self.element, self.number, self._xc = element, atomic_number(element), functional(xc)
        self.pseudo: Pseudopotential = obtain_pseudopotential(element, xc, path, relativistic, spin_orbit)
        self._spin_orbit = spin_orbit
        self.screening_r = self.pseudo.screening(self._xc)

    def atom(self, basis: BasisChoice) -> Species:
        """Orbitals run over the shells by l and n, each with its zetas, and end with the polarization shells."""
        zetas, polarized = SIZES[basis.size]
        orbitals: list[Radial] = []
        populations: list[float] = []
        for shell in self.pseudo.shells:
            first = self._first_zeta(shell, basis)
            # A semicore shell hardly changes in a bond, so it has one zeta less.
            further = max(zetas - 1 - is_semicore(shell, self.element), 0)
            orbitals += [first, *split_zetas(first, basis.split_norm, further)]
            populations += [shell.electrons] + [0.0] * further
        extra = self._polarization_shells(basis) if polarized else []
        separable = separate(self.pseudo, self.screening_r)
        core, core_response = self._cores()
        species = Species(
            label=self.element,
            number=self.number,
            ghost=False,
            valence=sum(populations),
            orbitals=(*orbitals, *extra),
            populations=(*populations, *(0.0 for _ in extra)),
            core=core,
            neutral_potential=_neutral_potential(orbitals, populations, separable),
            projectors=projector_tables(separable),
            projector_energies=tuple(separable.energies_R.tolist()),
            functional=self.pseudo.functional,
            core_response=core_response,
        )
        return (
            with_coupling(species, separable_coupling(self.pseudo, self.screening_r)) if self._spin_orbit else species
        )

    def ghost(self, basis: BasisChoice) -> Species:
        """The outer s orbital and its polarization, whatever the size of the basis."""
        shell = max(shell for shell in self.pseudo.shells if shell.l == 0)
        orbitals = self._first_zeta(shell, basis), self._polarization(shell, basis)
        label = f"{self.element}_ghost"
        return Species(label, self.number, True, 0.0, orbitals, (0.0, 0.0), functional=self.pseudo.functional)

    def with_diffuse(self, species: Species, basis: BasisChoice) -> Species:
        """A species of this element with the diffuse orbitals added at the end."""
        shell = max(self.pseudo.shells)
        free_l = [self._channel(l) for l in range(shell.l + 2)]
        extra = diffuse_orbitals(free_l, shell.l, self._wall(shell, basis), rank(shell, self.pseudo.shells))
        populations = (*species.populations, *(0.0 for _ in extra))
        return replace(species, orbitals=(*species.orbitals, *extra), populations=populations)

    def _channel(self, l: int) -> Channel:
        return self.pseudo.ionic.channel(l, self.screening_r)

    def _wall(self, shell: Shell, basis: BasisChoice) -> float:
        name, index = f"{self.element} {shell.name}", rank(shell, self.pseudo.shells)
        return confinement_radius(self._channel(shell.l), basis.energy_shift, name, index)

    def _first_zeta(self, shell: Shell, basis: BasisChoice) -> Radial:
        return first_zeta(self._channel(shell.l), self._wall(shell, basis), rank(shell, self.pseudo.shells))

    def _polarization(self, shell: Shell, basis: BasisChoice) -> Radial:
        own, index = self._channel(shell.l), rank(shell, self.pseudo.shells)
        # SIESTA polarizes a shell in its own potential. With projectors, or a shell beneath, that has no meaning.
        plain = isinstance(self.pseudo.ionic, Semilocal) and not any(
            is_semicore(other, self.element) for other in self.pseudo.shells
        )
        above = replace(own, l=shell.l + 1) if plain else self._channel(shell.l + 1)
        return polarization(own, above, self._wall(shell, basis), index)

    def _polarization_shells(self, basis: BasisChoice) -> list[Radial]:
        """That of the outermost shell. K to Ba, whose bonds need d orbitals that no shell gives, get two of those."""
        shells = self.pseudo.shells
        outermost = max(shells)
        extra = [self._polarization(outermost, basis)]
        if outermost.l == 0 and shells[-1].l == 1:
            extra.append(self._polarization(shells[-1], basis))
            extra.append(first_zeta(self._channel(2), self._wall(outermost, basis)))
        return extra

    def _cores(self) -> tuple[Radial | None, Radial | None]:
        """The partial core, and its response sum where the functional needs one and the pseudopotential has one."""
        core = self.pseudo.core
        if core.electrons_r.max() < 10 * _THIN_CORE:
            return None, None
        cutoff = reach(core.electrons_r, _THIN_CORE)

        def table(values_r: Array) -> Radial:
            return tabulate(0, cutoff, GRID.radii_r, values_r * fade(0.93 * cutoff, cutoff))

        needed = self._xc.uses_levels and core.response_r.any()
        return table(core.electrons_r), table(core.response_r) if needed else None


def _neutral_potential(orbitals: list[Radial], populations: list[float], separable: Separable) -> Radial:
    occupied = [pair for pair in zip(orbitals, populations, strict=True) if pair[1]]
    density_r = np.sum([electrons * orbital(GRID.radii_r) ** 2 for orbital, electrons in occupied], axis=0)
    hartree_r = GRID.hartree(density_r) * sum(populations) / GRID.volume_integral(density_r)
    cutoff = max(separable.local_radius, *(orbital.cutoff for orbital, _ in occupied))
    return tabulate(0, cutoff, GRID.radii_r, separable.local_r + hartree_r)
