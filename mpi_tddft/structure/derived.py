"""Mackay particles that take their geometry from a relaxed one."""

from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.structure.mackay import sites
from mpi_tddft.structure.model import Structure


def carry_strain(ideal: Structure, model_ideal: Structure, model_relaxed: Structure) -> Structure:
    """`ideal` with the strain that turns `model_ideal` into `model_relaxed`. The ideal ones come from `mackay`.

    Each layer follows the model's layer at the same depth from the surface, or its innermost one, and each atom the
    same place on the facet. So a model of the same size, and no thinner, gives its own atoms: a cutout.
    The result is icosahedral exactly, and its ghosts have not moved.
    """
    if not np.array_equal(model_ideal.layer_c[~model_ideal.ghost_c], model_relaxed.layer_c[~model_relaxed.ghost_c]):
        raise InputError("the relaxed model has other atoms than its ideal particle. Compute it again")
    own, theirs = _atom_layers(ideal), _atom_layers(model_ideal)
    if not len(own) or not len(theirs):
        return ideal
    positions_cx = ideal.positions_cx.copy()
    for layer in own:
        source = max(theirs[-1] - (own[-1] - layer), theirs[0])
        before_cx = model_ideal.positions_cx[model_ideal.layer_c == source]
        after_cx = model_relaxed.positions_cx[model_relaxed.layer_c == source]
        radius = np.linalg.norm(before_cx, axis=1).max()
        chosen_c = ideal.layer_c == layer
        own_radius = np.linalg.norm(positions_cx[chosen_c], axis=1).max()
        places_cx = positions_cx[chosen_c] / own_radius
        moved_cx = _interpolate(before_cx / radius, after_cx / radius, source - 1, places_cx)
        positions_cx[chosen_c] = own_radius * _symmetrized(places_cx, moved_cx)
    return replace(ideal, positions_cx=positions_cx)


def _atom_layers(structure: Structure) -> Array:
    """Outwards, and without the central atom, which cannot move."""
    return np.unique(structure.layer_c[~structure.ghost_c & (structure.layer_c > 1)])


@cache
def _facets() -> Array:
    """The corners [facet, corner, x] of the unit icosahedron's 20 facets, each in its 6 orders."""
    corners_cx = sites([2])[0]
    adjacent = corners_cx @ corners_cx.T > 0.4
    return corners_cx[[three for three in permutations(range(12), 3) if adjacent[np.ix_(three, three)].all()]]


def _interpolate(sites_cx: Array, values_cx: Array, steps: int, places_cx: Array) -> Array:
    """Linearly, over the small triangles of a layer on the unit icosahedron whose edges have `steps` bonds."""
    corners = _facets()[np.argmax(places_cx @ _facets().sum(axis=1).T, axis=1)]
    duals = np.linalg.inv(corners)
    offsets = steps * np.einsum("cxk,csx->csk", duals, sites_cx - places_cx[:, None])
    on_facet = np.einsum("cxk,sx->csk", duals, sites_cx).min(axis=2) > -1e-9
    weights = on_facet * np.maximum(0, 1 - abs(offsets).max(axis=2))
    return weights @ values_cx / weights.sum(axis=1, keepdims=True)


def _symmetrized(sites_cx: Array, positions_cx: Array) -> Array:
    """The average over the 120 operations, each of which turns the first facet into another."""
    operations_oxx = np.linalg.inv(_facets()[0]) @ _facets()
    images_oc = KDTree(sites_cx).query(sites_cx @ operations_oxx)[1]
    return np.mean(positions_cx[images_oc] @ operations_oxx.transpose(0, 2, 1), axis=0)
