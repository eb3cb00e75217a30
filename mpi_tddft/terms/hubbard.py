"""DFT+U in Dudarev's form, which pushes a shell's filled orbitals down by U/2 and its empty ones up by as much.

With n = <p|ρ|p> the occupation matrix of a shell's projectors p for one spin, and sums over shells and spins,

    E = Σ U/2 Tr(n - n²)          V = Σ |p> W <p|,  W = U (1/2 - n)          δW = -U δn

V is no function of position, so in a response δn is carried as further entries of the density.
"""

from functools import cache

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.footprint import Footprint
from mpi_tddft.grids.scf_grid import ScfGrid
from mpi_tddft.kernel.kernel import Part
from mpi_tddft.orbitals.hubbard_projections import Projections
from mpi_tddft.orbitals.hubbard_shells import HubbardShells
from mpi_tddft.orbitals.system import System
from mpi_tddft.orbitals.two_centre import TwoCentre
from mpi_tddft.parallel.team import even_bounds
from mpi_tddft.spaces.space import Space
from mpi_tddft.terms.term import Contribution, Electrons, Evaluate, Model, Term

_ELEMENT_SECONDS = 6e-8
"""For an element of a pair vector: 15 shells lie between two centres, and BLAS is slow on their small blocks."""


class Hubbard(Term):
    name = "hubbard"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._tables = cache(self._table)
        self._projections: Projections | None = None
        """Those of a response, which serve all irreps."""

    @staticmethod
    def applies(model: Model) -> bool:
        """U corrects exchange and correlation, so the random-phase approximation leaves it out too."""
        return model.functional is not None and any(species.hubbard for species in model.species)

    def _table(self, kind: int, number: int, other: int) -> TwoCentre:
        species = self.model.species
        return TwoCentre([species[kind].hubbard[number].projector], species[other].orbitals, "overlap")

    def in_scf(self, grid: ScfGrid) -> Evaluate:
        shells = HubbardShells(grid.system)
        pairs = grid.system.pairs
        team = grid.team
        own = team.span(len(pairs.first_p))
        own_e = slice(pairs.start_p[own.start], pairs.start_p[own.stop])
        projections = Projections(shells, self._tables, np.arange(own.start, own.stop), np.float64)
        symmetric = shells.adapted(0)
        energies = shells.energies[:, None, None]

        def occupations(electrons: Electrons) -> Array:
            """[channel, shell, h, h'], for the electrons of the whole channel."""
            if electrons.states is None:
                assert electrons.shares_uc is not None
                return _neutral_occupations(shells, electrons.shares_uc)
            shares = projections.occupations(electrons.states.density_ue[:, own_e])
            return (team.sum(shares.reshape(len(shares), -1)) @ symmetric @ symmetric.T).reshape(shares.shape)

        def evaluate(electrons: Electrons) -> Contribution:
            spins = 2 / len(electrons.density_ug)  # in each channel
            filled = occupations(electrons) / spins
            energy = spins * float(np.sum(energies / 2 * filled * (shells.identity - filled)))
            potentials = energies * (shells.identity / 2 - filled)
            operator_ue = np.zeros((len(filled), pairs.size))
            operator_ue[:, own_e] = projections.operators(potentials)

            def forces() -> Array:
                """The projectors and the orbitals move with their atoms."""
                assert electrons.states
                return projections.forces(electrons.states.density_ue[:, own_e], potentials)

            return Contribution(energy, operator_ue=team.sum(operator_ue), forces=forces)

        return evaluate

    def add_to_kernel(self, space: Space) -> None:
        if not any(space.system.species[kind].hubbard for kind in space.system.kinds_c):
            return  # a SIESTA run may declare a species that it does not use
        shells = HubbardShells(space.system)
        self._projections = self._projections or Projections(shells, self._tables, space.pairs_p, np.float32)
        entries = _Occupations(shells, self._projections, space)
        kernel_m = entries.kernel()
        columns = space.kernel.add_entries(entries)
        space.kernel.parts.append(Part(columns, lambda density_vm: kernel_m * density_vm, kernel_m.nbytes))

    def add_to_spin_kernel(self, space: Space) -> None:
        """U acts within each spin, so the magnetization meets the same kernel as the charge."""
        self.add_to_kernel(space)

    def footprint(self, system: System, channels: int) -> Footprint:
        seconds = _ELEMENT_SECONDS * channels * system.pairs.size
        return Footprint(seconds=4 * seconds, expansion_seconds=seconds)


def _neutral_occupations(shells: HubbardShells, shares_uc: Array) -> Array:
    """The first guess spreads the free atom's electrons of the shell's l evenly over m."""
    system = shells.system
    per_orbital = []
    for centre, l in zip(shells.centres, shells.degrees, strict=True):
        species = system.species[system.kinds_c[centre]]
        electrons = max((n for f, n in zip(species.orbitals, species.populations, strict=True) if f.l == l), default=0)
        per_orbital.append(electrons / (2 * l + 1))
    filled = np.minimum(shares_uc[:, shells.centres] * per_orbital, 2 / len(shares_uc))
    return filled[:, :, None, None] * shells.identity


class _Occupations:
    """Entries of a response: the adapted combinations of each channel's occupation matrices, shared evenly."""

    def __init__(self, shells: HubbardShells, projections: Projections, space: Space) -> None:
        self._shells = shells
        self._projections = projections
        self._space = space
        # One electron in a localized orbital has a Coulomb norm near 1, so these are as large as the other entries.
        self._adapted = (space.unit * shells.adapted(space.irrep)).astype(np.float32)
        count = space.channels * self._adapted.shape[1]
        self._counts = np.diff(even_bounds(count, space.team.size))
        self.places_m = np.arange(count)[space.team.span(count)]

    def elements(self, potential_vm: Array) -> Array | float:
        whole_vm = self._space.team.join(potential_vm.T, self._counts).T
        if not whole_vm.any():  # an external potential has no such entries
            return 0.0
        vectors = len(whole_vm) * self._space.channels
        matrices = (self._adapted @ whole_vm.reshape(vectors, self._adapted.shape[1]).T).T
        operator_ve = self._projections.operators(matrices.reshape(vectors, *self._shells.shape))
        return operator_ve.reshape(len(whole_vm), self._space.channels, self._projections.size)

    def expand(self, density_vue: Array) -> Array:
        vectors = len(density_vue) * self._space.channels
        matrices = self._projections.occupations(density_vue.reshape(vectors, self._projections.size))
        share_vm = (matrices.reshape(vectors, self._adapted.shape[0]) @ self._adapted).reshape(len(density_vue), -1)
        return self._space.team.sum_and_share_out(share_vm.T, self._counts).T

    def kernel(self) -> Array:
        """K is diagonal: -U for each spin. A channel that holds both spins counts twice the electrons of each."""
        channels = self._space.channels
        energies = np.repeat(self._shells.energies, self._shells.width**2) @ self._adapted**2 / self._space.unit**2
        return np.tile(-energies * channels / 2 / self._space.unit**2, channels)[self.places_m].astype(np.float32)
