"""The exchange-correlation energy on a mesh, with its exact derivative.

Gradients are finite differences, and the divergence is minus their adjoint. So the potential is the derivative of the
energy on this very mesh, and not only in the limit of a fine one.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.grids.mesh import Mesh
from mpi_tddft.grids.threefold import Threefold
from mpi_tddft.xc.derivatives import first_derivatives
from mpi_tddft.xc.functionals import Functional
from mpi_tddft.xc.table import table_of

Derivatives = Callable[[int, Array], Array]
"""From a plane's number, and its densities with any gradients, to ∂e/∂n and any ∂e/∂∇n in the same layout."""


def local_potential(mesh: Mesh, density_ug: Array, gradient: bool, irrep: int, derivatives: Derivatives) -> Array:
    """v = ∂e/∂n - ∇·∂e/∂∇n, in the precision of the density. Of the gradients, only that along x is ever whole."""
    potential_ug = np.empty(density_ug.shape, density_ug.dtype)
    parities = mesh.parities(irrep)
    if not gradient:
        planes = mesh.map(lambda x: derivatives(x, density_ug[:, None, x].astype(float)), range(mesh.shape[0]))
        for x, derivatives_uxg in enumerate(planes):
            potential_ug[:, x] = derivatives_uxg[:, 0]
        return potential_ug
    along_y, along_z = (mesh.differences(axis, parities[axis]).astype(density_ug.dtype) for axis in (1, 2))
    slopes_u = [mesh.derivative(density_g, 0, parities[0]) for density_g in density_ug]

    def plane(x: int) -> None:
        """Leave ∂e/∂(∂n/∂x) in the place of ∂n/∂x."""
        plane_ug = density_ug[:, x]
        parts = [plane_ug, [slopes_g[x] for slopes_g in slopes_u], along_y @ plane_ug, plane_ug @ along_z.T]
        derivatives_uxg = derivatives(x, np.stack(parts, axis=1, dtype=float)).astype(density_ug.dtype, copy=False)
        potential_ug[:, x] = derivatives_uxg[:, 0] + along_y.T @ derivatives_uxg[:, 2] + derivatives_uxg[:, 3] @ along_z
        for slopes_g, derivatives_xg in zip(slopes_u, derivatives_uxg, strict=True):
            slopes_g[x] = derivatives_xg[1]

    list(mesh.map(plane, range(mesh.shape[0])))
    for potential_g, slopes_g in zip(potential_ug, slopes_u, strict=True):
        potential_g -= mesh.derivative(slopes_g, 0, -parities[0])
    return potential_ug


def xc_potential(mesh: Mesh, functional: Functional, density_ug: Array, third: bool = False) -> tuple[float, Array]:
    """The energy and the potentials. With a threefold axis, the functional is needed on only a `third` of the mesh."""
    table = table_of(functional) if len(density_ug) == 1 and density_ug.dtype == np.float32 else None
    evaluate = table or partial(first_derivatives, functional)
    energies = np.zeros(mesh.shape[0])

    def derivatives(x: int, density_uxg: Array) -> Array:
        if third:
            shares_g = Threefold.plane_shares(mesh, x)
            density_uxg[:, 0] *= shares_g > 0
        energy_g, derivatives_uxg = evaluate(density_uxg.reshape(*density_uxg.shape[:2], -1))
        derivatives_uxg = derivatives_uxg.reshape(density_uxg.shape)
        energies[x] = 3 * energy_g @ shares_g.ravel() if third else energy_g.sum()
        return derivatives_uxg * shares_g if third else derivatives_uxg

    potential_ug = local_potential(mesh, density_ug, functional.gradient, 0, derivatives)
    if third:  # v is linear in the derivatives, so the three turned copies of a third's v add up to the whole
        for potential_g in potential_ug:
            potential_g[:] = Threefold.complete(mesh, potential_g)
    return mesh.team.total(energies.sum() * mesh.volume), potential_ug
