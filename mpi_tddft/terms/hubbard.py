"""DFT+U in Dudarev's form, which pushes a shell's filled orbitals down by U/2 and its empty ones up by as much.

With n = <p|ρ|p> the occupation matrix of a shell's projectors p for one spin, and sums over shells and spins,

    E = Σ U/2 Tr(n - n²)          V = Σ |p> W <p|,  W = U (1/2 - n)          δW = -U δn

V is no function of position, so in a response δn is carried as further entries of the density.
"""

from functools import cache

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.grids.scf_grid import ScfGrid
from mpi_tddft.orbitals.hubbard_projections import Projections
from mpi_tddft.orbitals.hubbard_shells import HubbardShells
from mpi_tddft.orbitals.two_centre import TwoCentre
from mpi_tddft.terms.extension import Entries, Extension, Host
from mpi_tddft.terms.term import Contribution, Electrons, Evaluate, ExtendingTerm, Model


class Hubbard(ExtendingTerm):
    name = "hubbard"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._tables = cache(self._table)

    @staticmethod
    def applies(model: Model) -> bool:
        """U corrects exchange and correlation, so the random-phase approximation leaves it out too."""
        return model.functional is not None and any(species.hubbard for species in model.species)

    def _table(self, kind: int, number: int, other: int) -> TwoCentre:
        species = self.model.species
        return TwoCentre([species[kind].hubbard[number].projector], species[other].orbitals, "overlap")

    def in_scf(self, grid: ScfGrid) -> Evaluate:
        shells, pairs, team = HubbardShells(grid.system), grid.system.pairs, grid.team
        own = team.span(len(pairs.first_p))
        own_e = slice(pairs.start_p[own.start], pairs.start_p[own.stop])
        projections = Projections(shells, self._tables, np.arange(own.start, own.stop), np.float64)
        symmetric, energies = shells.adapted(0), shells.energies[:, None, None]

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

    def extension(self, host: Host) -> Extension:
        if not any(host.system.species[kind].hubbard for kind in host.system.kinds_c):
            return Extension()  # a SIESTA run may declare a species that it does not use
        shells = HubbardShells(host.system)
        return _Kernel(host, shells, Projections(shells, self._tables, host.pairs_p, np.float32))


def _neutral_occupations(shells: HubbardShells, shares_uc: Array) -> Array:
    """The first guess spreads the free atom's electrons of the shell's l evenly over m."""
    system, per_orbital = shells.system, []
    for centre, l in zip(shells.centres, shells.degrees, strict=True):
        species = system.species[system.kinds_c[centre]]
        electrons = max((n for f, n in zip(species.orbitals, species.populations, strict=True) if f.l == l), default=0)
        per_orbital.append(electrons / (2 * l + 1))
    filled = np.minimum(shares_uc[:, shells.centres] * per_orbital, 2 / len(shares_uc))
    return filled[:, :, None, None] * shells.identity


class _Kernel(Extension):
    def __init__(self, host: Host, shells: HubbardShells, projections: Projections) -> None:
        self.host, self.shells, self.projections = host, shells, projections

    def entries(self, irrep: int) -> Entries:
        return _Occupations(self, irrep)


class _Occupations(Entries):
    """The adapted combinations of each channel's occupation matrices, times `_scale`."""

    def __init__(self, kernel: _Kernel, irrep: int) -> None:
        self._shells, self._projections, self._channels = kernel.shells, kernel.projections, kernel.host.channels
        # One electron in a localized orbital has a Coulomb norm near 1, so these are as large as the other entries.
        self._scale = kernel.host.unit
        self._adapted = (self._scale * kernel.shells.adapted(irrep)).astype(np.float32)
        self.count = self._channels * self._adapted.shape[1]

    def elements(self, potential_vm: Array) -> Array:
        vectors = len(potential_vm) * self._channels
        matrices = (self._adapted @ potential_vm.reshape(vectors, self._adapted.shape[1]).T).T
        operator_ve = self._projections.operators(matrices.reshape(vectors, *self._shells.shape))
        return operator_ve.reshape(len(potential_vm), self._channels, self._projections.size)

    def expand(self, density_vue: Array) -> Array:
        vectors = len(density_vue) * self._channels
        matrices = self._projections.occupations(density_vue.reshape(vectors, self._projections.size))
        return (matrices.reshape(vectors, self._adapted.shape[0]) @ self._adapted).reshape(len(density_vue), self.count)

    def kernel(self) -> Array:
        """-U for each spin. A channel that holds both spins counts twice the electrons of each."""
        energies = np.repeat(self._shells.energies, self._shells.width**2) @ self._adapted**2 / self._scale**2
        return np.tile(-energies * self._channels / 2 / self._scale**2, self._channels)
