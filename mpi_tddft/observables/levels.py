"""The Kohn-Sham levels, and what each is made of."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np
from ase.data import chemical_symbols

from mpi_tddft.arrays import Array
from mpi_tddft.atom.configuration import LETTERS
from mpi_tddft.chi0.mulliken import mulliken_shares, of_all_states
from mpi_tddft.ground_state.frontier import rows_of_a_level
from mpi_tddft.observables.observable import Finding, Observable, Reading, View
from mpi_tddft.orbitals.central import SHELLS, CentralShells
from mpi_tddft.orbitals.origin import nuclear_centre
from mpi_tddft.parallel.team import Team
from mpi_tddft.plots.density_of_states import density_figure
from mpi_tddft.plots.figures import Figure
from mpi_tddft.plots.level_diagram import level_diagram
from mpi_tddft.units import HARTREE_EV


@dataclass(frozen=True, eq=False)
class Levels(Finding):
    """All levels in ascending order. With spin, those of up come first."""

    STEMS = "levels|shells"
    UNITS: ClassVar[Mapping[str, str]] = {"energies_n": "eV", "occupations_n": "electrons"}
    PICTURES: ClassVar = dict.fromkeys(
        ("levels", "shells"), "It is from an earlier version. Repeat its command, which resumes it"
    )

    energies_n: Array
    occupations_n: Array
    spin_n: Array
    """0, or with spin 0 for up and 1 for down."""
    fermi_level_eV: float
    shares: dict[str, Array]
    """Each level's Mulliken share in the orbitals of one element and l, under names such as `Ag_d` and `Ag_ghost_s`."""
    shells: dict[str, Array] | None = None
    """Its share in each angular momentum about the particle's centre, by letter. Earlier versions did not give it."""
    spinors: bool = False
    """Whether each is a spinor, which holds one electron. The two of a Kramers pair follow each other."""

    def tables(self) -> dict[str, dict[str, Array]]:
        by_l: dict[str, Array] = {}
        by_element: dict[str, Array] = {}
        for name, share_n in self.shares.items():
            element, letter = name.rsplit("_", 1)
            by_l[letter] = by_l.get(letter, 0) + share_n
            by_element[element] = by_element.get(element, 0) + share_n
        columns = {"energy_eV": self.energies_n, "occupation": self.occupations_n, "spin": self.spin_n}
        columns |= {f"l_{letter}": by_l[letter] for letter in sorted(by_l, key="spdfgh".index)}
        columns |= {f"element_{element}": share_n for element, share_n in by_element.items()}
        columns |= {f"shell_{letter}": share_n for letter, share_n in (self.shells or {}).items()}
        return {"levels": columns}

    def write(self, folder: Path, view: View) -> None:
        """The levels belong to the ground state, which is never kept unless it has converged."""
        super().write(folder, replace(view, converged=True))

    def draw(self, kind: str, view: View) -> Figure | None:
        if kind == "shells":
            step = 2 if self.spinors else 1  # a Kramers pair is drawn as one level
            levels = self.energies_n[::step], step * self.occupations_n[::step], self.spin_n[::step]
            shells = {letter: share_n[::step] for letter, share_n in (self.shells or {}).items()}
            return level_diagram(*levels, self.fermi_level_eV, shells, view.name) if shells else None
        heights_n = self.energies_n - self.fermi_level_eV
        capacity = 1 if self.spinors or self.spin_n.any() else 2
        return density_figure(heights_n, self.spin_n, capacity, self.shares, view.name, view.scales.range)


class LevelShares(Observable):
    finding = Levels
    stage = "analysis"
    collective = True

    def assemble(self, readings: list[Reading], world: Team) -> Levels:
        state = self.state
        structure = state.structure
        basis = state.orbitals.basis
        sets = {}
        ghost_a = structure.ghost_c[basis.centre_a]
        number_a = structure.numbers_c[basis.centre_a]
        for ghost, number, l in np.unique(np.stack([ghost_a, number_a, basis.l_a], axis=1), axis=0).tolist():
            name = f"{chemical_symbols[number]}{'_ghost' * ghost}_{LETTERS[l]}"
            sets[name] = (ghost_a == ghost) & (number_a == number) & (basis.l_a == l)
        mulliken = mulliken_shares(state, np.array(list(sets.values())), world)
        central = CentralShells(state, nuclear_centre(state))

        def both(irrep: int, vectors_na: Array) -> Array:
            shells_nl = sum(central.shares(own, vectors_na[:, part]) for own, part in state.components_in(irrep))
            return np.hstack([mulliken(irrep, vectors_na), shells_nl])

        shares_nP, shells_nl = np.hsplit(of_all_states(state, both, len(sets) + len(SHELLS), world), [len(sets)])
        energies_n = np.concatenate(state.energies_q) * HARTREE_EV
        spin_n = np.repeat(np.arange(state.channels), len(energies_n) // state.channels)
        rows = rows_of_a_level(state)
        order = np.repeat(np.lexsort((energies_n, spin_n)), rows)
        return Levels(
            energies_n[order],
            np.concatenate(state.occupations_q)[order] / rows,
            spin_n[order],
            state.fermi_level * HARTREE_EV,
            dict(zip(sets, shares_nP[order].T, strict=True)),
            dict(zip(SHELLS, shells_nl[order].T, strict=True)),
            state.spin_orbit,
        )
