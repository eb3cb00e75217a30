"""The derivatives of a functional's energy per volume e by the channels' densities n_u and their gradients ∇n_u.

libxc differentiates by n_u and by σ = ∇n_u · ∇n_u' (one σ, or with spin three). The chain rule does the rest.
An array `_uxg` holds each channel's density and then, for a GGA, the three components of its gradient.
"""

from itertools import combinations_with_replacement

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.xc.functionals import Functional, libxc

_EMPTY = 1e-12
"""Densities below this carry no energy, potential or kernel. libxc's formulas lose their digits there."""


def _couples(channels: int) -> list[tuple[int, int]]:
    """The two channels of each σ, in libxc's order."""
    return list(combinations_with_replacement(range(channels), 2))


def _evaluate(functional: Functional, density_uxg: Array, order: int) -> tuple[Array, list[Array], list[Array]]:
    """libxc's energy per electron, and its first and second derivatives, each as [point, component]."""
    channels = len(density_uxg)
    count = density_uxg.shape[-1]
    argument = np.array(density_uxg if functional.gradient else density_uxg[:, 0], float, order="C")
    values = libxc().eval_xc(functional.code, argument if channels == 2 else argument[0], channels - 1, deriv=order)
    first = [part.reshape(count, -1) for part in values[1][: 1 + functional.gradient]]
    second = [part.reshape(count, -1) for part in values[2][: 1 + 2 * functional.gradient]] if order == 2 else []
    return values[0], first, second


def _sigma_slopes(density_uxg: Array) -> Array:
    """∂σ/∂∇n_u for each σ, as [σ, channel, x, point]."""
    couples = _couples(len(density_uxg))
    slopes = np.zeros((len(couples), len(density_uxg), 3, density_uxg.shape[-1]))
    for slopes_uxg, (one, two) in zip(slopes, couples, strict=True):
        slopes_uxg[one] += density_uxg[two, 1:]
        slopes_uxg[two] += density_uxg[one, 1:]
    return slopes


def first_derivatives(functional: Functional, density_uxg: Array) -> tuple[Array, Array]:
    """e, and ∂e/∂n_u followed by ∂e/∂∇n_u."""
    energy_g = np.zeros(density_uxg.shape[-1])
    derivatives_uxg = np.zeros(density_uxg.shape)
    filled_g = density_uxg[:, 0].sum(axis=0) > _EMPTY
    if filled_g.any():
        density_uxg = density_uxg[:, :, filled_g]
        per_electron_g, first, _ = _evaluate(functional, density_uxg, 1)
        energy_g[filled_g] = per_electron_g * density_uxg[:, 0].sum(axis=0)
        derivatives_uxg[:, 0, filled_g] = first[0].T
        if functional.gradient:
            derivatives_uxg[:, 1:, filled_g] = np.einsum("gs,suxg->uxg", first[1], _sigma_slopes(density_uxg))
    return energy_g, derivatives_uxg


def kernel_forms(functional: Functional, density_uxg: Array) -> Array:
    """The second derivatives as [point, channel, x, channel, x].

    Those by a channel diverge as its density vanishes, as down's does in a hydrogen atom. Where it is empty they are
    set to zero, since there is nothing that could respond.
    """
    filled_ug = density_uxg[:, 0] > _EMPTY
    floored_uxg = density_uxg * filled_ug[:, None]
    floored_uxg[:, 0][~filled_ug] = _EMPTY
    both_guu = filled_ug.T[:, :, None] & filled_ug.T[:, None]
    return np.where(both_guu[:, :, None, :, None], _second_derivatives(functional, floored_uxg), 0.0)


def spin_kernel_forms(functional: Functional, density_uxg: Array) -> Array:
    """The second derivatives by the magnetization n↑ - n↓ of a closed shell, (f↑↑ - f↑↓) / 2, as one channel."""
    forms_guxux = kernel_forms(functional, np.concatenate([density_uxg, density_uxg]) / 2)
    return (forms_guxux[:, :1, :, :1] - forms_guxux[:, :1, :, 1:]) / 2


def _second_derivatives(functional: Functional, density_uxg: Array) -> Array:
    channels, parts, count = density_uxg.shape
    _, first, second = _evaluate(functional, density_uxg, 2)
    forms_guxux = np.zeros((count, channels, parts, channels, parts))
    forms_guxux[:, :, 0, :, 0] = _symmetric(second[0], channels)
    if not functional.gradient:
        return forms_guxux
    couples = _couples(channels)
    slopes = _sigma_slopes(density_uxg)
    mixed_guux = np.einsum("gus,svxg->guvx", second[1].reshape(count, channels, -1), slopes)
    forms_guxux[:, :, 0, :, 1:] = mixed_guux
    forms_guxux[:, :, 1:, :, 0] = mixed_guux.transpose(0, 2, 3, 1)
    half = np.einsum("gst,tvyg->gsvy", _symmetric(second[2], len(couples)), slopes)
    forms_guxux[:, :, 1:, :, 1:] = np.einsum("suxg,gsvy->guxvy", slopes, half)
    for by_sigma_g, (one, two) in zip(first[1].T, couples, strict=True):  # σ's own second derivative
        forms_guxux[:, one, 1:, two, 1:] += by_sigma_g[:, None, None] * np.eye(3)
        forms_guxux[:, two, 1:, one, 1:] += by_sigma_g[:, None, None] * np.eye(3)
    return forms_guxux


def _symmetric(triangles: Array, size: int) -> Array:
    """Symmetric matrices, from their upper triangles."""
    matrices = np.empty((len(triangles), size, size))
    rows, columns = np.triu_indices(size)
    matrices[:, rows, columns] = matrices[:, columns, rows] = triangles
    return matrices
