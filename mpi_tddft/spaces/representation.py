"""Setting up a representation once, and then its space and kernel for each irrep."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial

import numpy as np

from mpi_tddft.grids.mesh import Mesh
from mpi_tddft.grids.mesh_functions import MeshOrbitals
from mpi_tddft.grids.spheres import superpose
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.kernel.on_orbitals import MoleculeKernel
from mpi_tddft.kernel.products import GroundDensity, ProductKernel
from mpi_tddft.parallel.team import Team
from mpi_tddft.products.functions import ProductFunctions
from mpi_tddft.products.indicators import indicators
from mpi_tddft.products.settings import Accuracy
from mpi_tddft.products.shard import PairShard
from mpi_tddft.spaces.grid import GridSpace, resolving_spacing
from mpi_tddft.spaces.molecule import MoleculeSpace
from mpi_tddft.spaces.products import ProductSpace
from mpi_tddft.spaces.space import Space
from mpi_tddft.terms.listed import terms_of
from mpi_tddft.terms.term import Model, Term
from mpi_tddft.units import BOHR_A
from mpi_tddft.xc.functionals import Functional, functional

Stage = Callable[[str], AbstractContextManager[object]]
"""Marks a named stage of the work, for timing."""


def kernel_functional(name: str) -> Functional | None:
    return None if name in ("none", "RPA") else functional(name)


def kernel_terms(state: GroundState, name: str) -> list[Term]:
    """The interactions of a response whose kernel is none, RPA or a functional."""
    return [] if name == "none" else terms_of(Model(state.species, kernel_functional(name)))


class Products:
    """The paper's representation."""

    def __init__(
        self, state: GroundState, terms: list[Term], accuracy: Accuracy, team: Team, stage: Stage = nullcontext
    ) -> None:
        self._state, self._terms, self._team, self._stage = state, terms, team, stage
        with stage("product_basis"):
            self.functions = ProductFunctions(state, accuracy)
            self._shard = PairShard(state.pairs, self.functions, team)
            self.accuracy = indicators(state.pairs, self.functions, self._shard, team)
        dominant = int(team.total(self._shard.dominant_count))
        self.sizes = {"product_functions": self.functions.basis.size, "stored_dominant_products": dominant}

    def space(self, irrep: int) -> Space:
        state, team = self._state, self._team
        space = ProductSpace(self.functions, self._shard, state.channels, irrep, team)
        if not self._terms:
            return space
        density = GroundDensity(state, state.channels, partial(state.density, team))
        kernel = (MoleculeKernel if self.functions.molecule else ProductKernel)(self.functions, density, irrep, team)
        for term in self._terms:
            with self._stage(f"{term.name}_kernel"):
                term.add_to_kernel(kernel)
        space.use_kernel(kernel)
        if isinstance(kernel, MoleculeKernel) and kernel.has_local:
            return MoleculeSpace(space, kernel, self._shard.elements_e, team)
        return space


class Grid:
    """The exact check."""

    def __init__(
        self, state: GroundState, terms: list[Term], spacing: float | None, team: Team, stage: Stage = nullcontext
    ) -> None:
        self._channels = state.channels
        with stage("grid"):
            mesh = Mesh.covering(state.orbitals.basis, state.symmetry, spacing or resolving_spacing(state), team)
            self._orbitals = MeshOrbitals(state.pairs, mesh)
            density_ug = np.array([self._orbitals.density(density_e, 0) for density_e in state.density(team)], float)
            lost = team.total(density_ug.sum() * mesh.volume) - sum(filled_n.sum() for filled_n in state.occupations_q)
            density_ug += superpose(mesh, state.cores) / state.channels
            self._kernels = [kernel for term in terms if (kernel := term.mesh_kernel(mesh, density_ug))]
        self.accuracy = {"grid_spacing_A": mesh.spacing * BOHR_A, "electron_count_error": abs(float(lost))}
        self.sizes = {"grid_points": int(np.prod([len(axis) for axis in mesh.axes]))}

    def space(self, irrep: int) -> Space:
        return GridSpace(self._orbitals, self._kernels, self._channels, irrep)
