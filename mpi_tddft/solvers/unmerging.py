"""The last step of a subspace whose empty states are merged: α is corrected, and measured, with the true states.

Let D = χ0(true) - χ0(merged). It has no pole near the spectrum, so it is nearly real and changes slowly with ω. To
first order it changes α by -v·Dv, where v is the screened potential. At the peaks, where that matters most, the true
states give Y = DU for the *anchors* U = (Re v, Im v). Any other v is Ua plus a rest, and

    v·Dv' = a·(Yᵀv') + (Yᵀv)·a' - a·(UᵀY)a' + rest·D rest'

The last term is unknown, and is measured at other frequencies. The density Dv also polarizes the electrons, which adds
-Dv·W Dv' with the screened interaction W = K (1 - χ0 K)⁻¹. Being a square, that does not average out, and in a large
particle it is the greater error. It is taken as -a·(YᵀWY)a'.
"""

from dataclasses import replace

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.solvers.dyson import Dyson, as_complex, as_parts
from mpi_tddft.solvers.problem import Problem, Solution
from mpi_tddft.solvers.subspace import Spot, Subspace

ANCHORED = 3
"""The most drives whose peaks are anchors. Each takes four transforms with the true states."""
CHECKED = 2
"""The frequencies at which the correction is measured, at the same cost."""
_ALIKE = 1e-4
"""Anchors count as one where this share of their square norm tells them apart. Less would magnify D's change with ω."""
_SCREENING = 0.3, 2
"""The reduction and the most steps of GMRES for W. Noise has short waves, which are screened only weakly."""
_DOUBT = 0.2
"""The share of the second order that counts as an error. Those steps gave it to 6% in a warm Ag309, and higher orders
are left out."""


def _spots(problem: Problem, alpha_wd: Array) -> tuple[list[Spot], list[Spot]]:
    """The anchors, and where to measure: in even steps from the peak to the highest frequency, where D is largest."""
    heights_wd = problem.frequencies_w.real[:, None] * alpha_wd.imag
    drives = np.argsort(-heights_wd.max(axis=0), kind="stable")
    anchors = [(int(heights_wd[:, d].argmax()), int(d)) for d in drives[:ANCHORED]]
    peak = anchors[0][0]
    last = len(alpha_wd) - 1
    end = last if last - peak > last / 8 else 0  # a peak at the top of the window has only the other side
    places = np.linspace(peak, end, CHECKED + 1)[1:].round().astype(int)
    checked = [(int(w), int(drives[-1 - n % len(drives)])) for n, w in enumerate(places)]
    return problem.sector.team.share((anchors, [spot for spot in dict.fromkeys(checked) if spot not in anchors]))


def _differences(problem: Problem, spots: list[Spot], potentials: list[Array]) -> Array:
    """Dv at each spot. The true pairs come in parts, since all at once would take as much memory as merging saves."""
    sector = problem.sector.unrounded
    assert sector.true_parts
    frequencies = [problem.frequencies_w[w] for w, _ in spots]
    found_vm = -np.array([Dyson(sector, z).respond(v_m) for z, v_m in zip(frequencies, potentials, strict=True)])
    for transitions in sector.true_parts():
        part = replace(sector, transitions=transitions)
        found_vm += [Dyson(part, z).respond(v_m) for z, v_m in zip(frequencies, potentials, strict=True)]
        del part, transitions
    return found_vm


def _screened(dyson: Dyson, density_m: Array) -> Array:
    """W on a density."""
    return dyson.interact(dyson.correction(density_m, *_SCREENING))


def _correction(problem: Problem, subspace: Subspace, anchors_vm: Array, images_vm: Array, screened_vm: Array) -> Array:
    """The change of α, from U, Y and WY. A rest is least where the merged pairs see it."""
    sector = problem.sector
    transitions = sector.transitions
    weights_t = np.where(transitions.merged_t, -transitions.poles(0, transitions.gaps_t), np.float32(0))
    duals_vm = sector.densities(weights_t * sector.amplitudes(anchors_vm))
    core_vv = images_vm.astype(float) @ (anchors_vm - screened_vm.astype(float)).T
    products_vv = sector.team.sum(np.vstack([duals_vm.astype(float) @ anchors_vm.T, core_vv]))
    gram_vv, core_vv = ((one + one.T) / 2 for one in np.split(products_vv, 2))
    shares_wdv = subspace.on_potentials(duals_vm) @ sector.team.share(np.linalg.pinv(gram_vv, _ALIKE, hermitian=True))
    half_wdd = shares_wdv @ (subspace.on_potentials(images_vm) - shares_wdv @ core_vv / 2).mT
    return -(half_wdd + half_wdd.mT)


def with_true_states(problem: Problem, subspace: Subspace, solution: Solution) -> tuple[Solution, float]:
    """The corrected solution, and the error that merging leaves in it, over the peak of ω Im α."""
    sector = problem.sector
    anchors, checked = _spots(problem, subspace.alpha_wd)
    spots = anchors + checked
    potentials = [
        problem.drives.at(*spot) + as_complex(sector.space.interact(as_parts(subspace.density(spot)))) for spot in spots
    ]
    differences_vm = _differences(problem, spots, potentials)
    screened = [
        _screened(Dyson(sector, problem.frequencies_w[w]), difference_m)
        for (w, _), difference_m in zip(spots, differences_vm, strict=True)
    ]
    at_anchors = [
        np.concatenate([as_parts(vector_m) for vector_m in vectors[: len(anchors)]])
        for vectors in (potentials, differences_vm, screened)
    ]
    change_wdd = _correction(problem, subspace, *at_anchors)

    firsts_v, seconds_v = sector.team.sum(np.sum(np.array([potentials, screened]) * differences_vm, axis=2))
    left_wd = np.zeros(subspace.alpha_wd.shape)
    for (w, d), first, second in zip(spots, firsts_v, seconds_v, strict=True):
        left_wd[w, d] = abs(first + second + change_wdd[w, d, d]) + _DOUBT * abs(second)
    # The correction is mostly a shift of the peak. Observers follow α, so that partial spectra still add up to it.
    factors_wd = 1 + np.einsum("wdd->wd", change_wdd) / np.where(subspace.alpha_wd == 0, 1, subspace.alpha_wd)

    def induced(w: int, d: int) -> Array:
        return as_parts(factors_wd[w, d] * as_complex(solution.induced(w, d)))

    observed_wdP = factors_wd[:, :, None] * solution.observed_wdP
    corrected = replace(solution, alpha_wdd=solution.alpha_wdd + change_wdd, observed_wdP=observed_wdP, induced=induced)
    return corrected, sector.team.share(float(problem.over_peak(left_wd, subspace.alpha_wd).max()))
