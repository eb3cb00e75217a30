"""The layer of each centre: Mackay's where the particle is one, and otherwise peeled from the surface."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import Delaunay, KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.structure.mackay import fit_mackay

_PROBE = 1.12
"""The radius of the sphere that feels the surface, in bond lengths. It misses the second layer of fcc (110)."""
_BOND = 1.3


def find_layers(positions_cx: Array, ghost_c: Array) -> Array:
    """Layers counted outwards from 1. Ghosts outside form the last layer, and those in a cavity lie below the atoms.

    A Mackay shell keeps the numbers of the whole particle: the atoms of S4L1 are layer 4, and its ghosts 3 and 5.
    """
    atoms_cx, ghosts_cx = positions_cx[~ghost_c], positions_cx[ghost_c]
    if fit := fit_mackay(atoms_cx):
        layers = fit.layer_c
        enclosed = (fit.depth(ghosts_cx) < layers.min()) & (layers.min() > 1)
    elif len(atoms_cx) < 5:
        layers, enclosed = np.ones(len(atoms_cx), dtype=int), np.zeros(len(ghosts_cx), dtype=bool)
    else:
        layers, enclosed = _peel(atoms_cx, ghosts_cx)
        layers += enclosed.any()
    layer_c = np.empty(len(ghost_c), dtype=int)
    layer_c[~ghost_c] = layers
    layer_c[ghost_c] = np.where(enclosed, layers.min() - 1, layers.max() + 1)
    return layer_c


def tessellate(positions_cx: Array) -> Delaunay:
    """Tetrahedra between the centres and four distant points, which come last.

    The distant points give volume to flat and linear molecules, and a tiny seeded shake settles the ties of lattices.
    """
    reach = 20 * (np.ptp(positions_cx, axis=0).max() + 10)
    distant = positions_cx.mean(axis=0) + reach * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    shaken_cx = positions_cx + np.random.default_rng(0).uniform(-2e-3, 2e-3, positions_cx.shape)
    return Delaunay(np.vstack([shaken_cx, distant]))


def _peel(atoms_cx: Array, ghosts_cx: Array) -> tuple[Array, Array]:
    """Layers by the number of bonds to the outer surface, and which ghosts lie in a cavity."""
    count = len(atoms_cx)
    mesh = tessellate(atoms_cx)
    bonds_c = KDTree(atoms_cx).query(atoms_cx, k=2)[0][:, 1]
    outside, roomy = _voids(mesh, _PROBE * np.append(bonds_c, np.zeros(4))[mesh.simplices].max(axis=1))
    surface = np.unique(mesh.simplices[outside])

    starts, others = mesh.vertex_neighbor_vertices
    ones = np.repeat(np.arange(count + 4), np.diff(starts))
    real = (ones < count) & (others < count)
    ones, others = ones[real], others[real]
    lengths = np.linalg.norm(atoms_cx[ones] - atoms_cx[others], axis=1)
    hops = np.ceil(lengths / (_BOND * np.maximum(bonds_c[ones], bonds_c[others])))
    graph = coo_array((hops, (ones, others)), shape=(count, count)).tocsr()
    depths_c = dijkstra(graph, indices=surface[surface < count], min_only=True)
    homes = mesh.find_simplex(ghosts_cx) if len(ghosts_cx) else np.zeros(0, dtype=int)
    return np.unique(-depths_c, return_inverse=True)[1] + 1, (homes >= 0) & roomy[homes] & ~outside[homes]


def _voids(mesh: Delaunay, probes: Array) -> tuple[Array, Array]:
    """Which tetrahedra a probe reaches from afar, and which have room for it at the centre of their empty sphere."""
    corners = mesh.points[mesh.simplices]
    sides = corners[:, 1:] - corners[:, :1]
    sides[np.abs(np.linalg.det(sides)) < 1e-14] += 1e-6 * np.eye(3)
    arms = np.linalg.solve(sides, (sides**2).sum(axis=2, keepdims=True) / 2)[..., 0]
    roomy = np.linalg.norm(arms, axis=1) > probes
    centres = corners[:, 0] + arms

    ones, faces = np.nonzero((mesh.neighbors >= 0) & roomy[:, None] & roomy[mesh.neighbors])
    others = mesh.neighbors[ones, faces]
    # The probe moves from centre to centre, and must clear the atoms of the face between them.
    paths, to_atom = centres[others] - centres[ones], corners[ones, (faces + 1) % 4] - centres[ones]
    along = np.clip((paths * to_atom).sum(axis=1) / ((paths**2).sum(axis=1) + 1e-30), 0, 1)
    clear = np.linalg.norm(to_atom - along[:, None] * paths, axis=1) > probes[ones]
    graph = coo_array((np.ones(clear.sum()), (ones[clear], others[clear])), shape=(len(roomy),) * 2)
    regions = connected_components(graph, directed=False)[1]
    return np.isin(regions, regions[mesh.simplices.max(axis=1) >= mesh.npoints - 4]), roomy
