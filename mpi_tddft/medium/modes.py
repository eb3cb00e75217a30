"""The charges that a dielectric puts on the surface of its cavity, from the potential there.

Let S be the Coulomb matrix of the patches, and 2π X give each patch the flux of the others' field. With
f = (ε - 1)/(ε + 1), the jump of the normal field across the surface asks (1/f - X) q = flux / 2π of the charges q,
where the flux is that of the potential V of the sources. V on the surface fixes its flux: it is -2π (1 - X) S⁻¹ V
for sources inside, and 2π (1 + X) S⁻¹ V for sources outside. S X is symmetric, so there are modes u with

    S X u = x S u,  uᵀ S u = 1,  -1 ≤ x ≤ 1:          q = Σ u (uᵀV) f (x ∓ 1) / (1 - f x)

This is the integral-equation form of the polarizable continuum model. A sphere has x = -1/(2l + 1).
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import erf

from mpi_tddft.arrays import Array
from mpi_tddft.medium.surface import Surface
from mpi_tddft.parallel.eigen import Eigensolver
from mpi_tddft.parallel.team import Team, even_bounds
from mpi_tddft.symmetry.frame import Symmetry
from mpi_tddft.symmetry.irreps import characters

_PANEL = 128
"""Rows of the matrices between all patches that are held at a time."""


class Orbits:
    """The patches that the operations of the D2h subgroup exchange."""

    def __init__(self, surface: Surface, symmetry: Symmetry) -> None:
        patches = np.hstack([surface.points_gx, surface.normals_gx])  # two spheres can have patches in one place
        images_sg = KDTree(patches).query(np.tile(symmetry.signs_sx, 2)[:, None] * patches)[1]
        self._characters_qs = characters(symmetry)
        self.firsts = np.unique(images_sg.min(axis=0))
        """The first patch of each orbit."""
        self._images = images_sg[:, self.firsts]
        self._patches = len(surface.points_gx)

    def adapted(self, irrep: int) -> tuple[Array, csr_array]:
        """Which orbits have a part in an irrep, and those parts as orthonormal columns [patch, part]."""
        operations, orbits = np.indices(self._images.shape).reshape(2, -1)
        signs = self._characters_qs[irrep][operations].astype(float)
        sums = csr_array((signs, (self._images.ravel(), orbits)), shape=(self._patches, len(self.firsts)))
        norms = np.sqrt((sums * sums).sum(axis=0))
        return np.flatnonzero(norms), csr_array(sums[:, norms > 0] / norms[norms > 0])


def _rows(surface: Surface, patches: Array) -> tuple[Array, Array]:
    """Some rows of S and of the transpose of X."""
    points_gx = surface.points_gx
    exponents_g = surface.exponents_g
    own = (np.arange(len(patches)), patches)
    distances = cdist(points_gx[patches], points_gx).clip(1e-6)
    reduced = distances / np.sqrt(exponents_g[patches, None] ** -2 + exponents_g**-2)
    coulomb = erf(reduced) / distances
    slopes = (2 / np.sqrt(np.pi) * reduced * np.exp(-(reduced**2)) / distances - coulomb) / distances**2
    heights = np.sum(points_gx * surface.normals_gx, axis=1) - points_gx[patches] @ surface.normals_gx.T
    fluxes = slopes * heights * surface.areas_g / (2 * np.pi)
    # A fading patch's own energy grows without limit, which takes its charge away smoothly.
    coulomb[own] = np.sqrt(2 / np.pi) * exponents_g[patches] / surface.exposure_g[patches]
    # By Gauss's law, half the field lines of a charge on the surface leave through it. That gives a patch's own flux.
    fluxes[own] = 0.0
    fluxes[own] = -1 - fluxes.sum(axis=1)
    return coulomb, fluxes


class Modes:
    """Those of one irrep. Each rank holds some of them."""

    def __init__(self, surface: Surface, orbits: Orbits, irrep: int, team: Team) -> None:
        self.irrep = irrep
        self._team = team
        self.orbits, self.adapted = orbits.adapted(irrep)
        firsts = orbits.firsts[self.orbits]
        self.weights = self.adapted[firsts, np.arange(len(firsts))] if len(firsts) else np.zeros(0)
        """Of each part's first patch."""
        own = np.arange(len(firsts))[team.span(len(firsts))]
        coulomb, fluxes = np.empty((2, len(own), len(firsts)))
        for start in range(0, len(own), _PANEL):
            panel = slice(start, start + _PANEL)
            for matrix, rows in zip((coulomb, fluxes), _rows(surface, firsts[own[panel]]), strict=True):
                matrix[panel] = rows @ self.adapted / self.weights[own[panel], None]
        product = _symmetric_product(fluxes, coulomb, team)
        del fluxes
        solver = Eigensolver(coulomb, team)
        # The bounds hold exactly for a smooth surface. They keep the medium from screening more than a conductor.
        self._values = solver.solve(product)[team.span(len(firsts))].clip(-1, 1)
        self._vectors = solver.states(len(firsts)).astype(np.float32) if len(firsts) else np.zeros((0, 0), np.float32)

    def charges(self, potentials: Array, epsilon: float, inside: bool) -> Array:
        """[vector, part], from the potentials [vector, part] of sources that lie `inside` the cavity or outside."""
        f = (epsilon - 1) / (epsilon + 1)
        factors = f * (self._values + (-1 if inside else 1)) / (1 - f * self._values)
        amounts = potentials.astype(np.float32) @ self._vectors.T * factors.astype(np.float32)
        return self._team.sum(amounts @ self._vectors)


def _symmetric_product(left: Array, right: Array, team: Team) -> Array:
    """The symmetric part of a product of square matrices. Each rank gives and gets its even share of the rows."""
    bounds = even_bounds(left.shape[1], team.size)
    spans = [slice(bounds[rank], bounds[rank + 1]) for rank in range(team.size)]
    product = np.zeros_like(left)
    for span, rows in zip(spans, team.each(right, np.diff(bounds)), strict=True):
        product += left[:, span] @ rows
    symmetric = product / 2
    for rank, (block,) in team.exchange(lambda rank: (product[:, spans[rank]],)):
        symmetric[:, spans[rank]] += block.T / 2
    return symmetric
