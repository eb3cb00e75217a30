"""The displacements of a Raman job, and the modes and intensities that follow from their differences.

A displacement lowers the symmetry. So the structure at rest is solved once in each symmetry that is left, in the
frame and on the grid of the job. That gives each displacement its start, and the values from which it differs.
"""

import logging
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import ConvergenceError
from mpi_tddft.ground_state.adaptation import with_true_point_group
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.job.evaluation import Underway
from mpi_tddft.job.raman_setup import moved_atoms
from mpi_tddft.job.results import Result
from mpi_tddft.job.series import Geometry, Outcome, Series, repeat_their_warnings, summed_work
from mpi_tddft.observables.raman import Raman
from mpi_tddft.observables.vibrations import normal_modes
from mpi_tddft.orbitals.system import System
from mpi_tddft.plan.choice import SeriesPlan
from mpi_tddft.settings.job import Job
from mpi_tddft.structure.pieces import listed
from mpi_tddft.symmetry import displacements
from mpi_tddft.symmetry.displacements import Displacement, needed_displacements, slopes, with_flips
from mpi_tddft.units import BOHR_A, FORCE_EV_A

log = logging.getLogger("mpi_tddft")

_AT_REST_EV_A = 0.05
"""A larger force marks a geometry that is no minimum. It stretches an O-H bond enough to lower its band by 12/cm."""
_CURVED = 0.2
"""The most that α may stray from a line over the step, as a share of its change. Near a pole, a central difference
errs by the square of that share."""


def with_raman(
    underway: Underway, plan: SeriesPlan, state: GroundState, identity: str, result: Result | None
) -> Result | None:
    """On rank 0, the `result` at rest with its vibrations."""
    job, team = underway.job, underway.team
    planned_operations = len(state.symmetry.point_group_oxx)
    state = with_true_point_group(state, team)
    moved = moved_atoms(job, state.structure)
    if team.rank == 0:
        _warn_of_forces(state, moved)
    rests, displaced = _geometries(job, state, team.share(needed_displacements(state.symmetry, moved)))
    if len(state.symmetry.point_group_oxx) < planned_operations:
        log.info("With the symmetry that the states obey, there are %d displacements", len(displaced))
    with ExitStack() as stack:
        # The displacements start from checkpoints, which a job without a folder needs too.
        folder = underway.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        series = Series(replace(underway, folder=folder), plan, identity, slopes=True)
        outcomes = series.run(rests, keep=True)
        team.on_first(lambda: _refuse_gaps(outcomes))
        outcomes |= series.run(list(displaced.values()))
        team.on_first(lambda: _refuse_gaps(outcomes))
    if result is None:
        return None
    repeat_their_warnings(outcomes)
    if unconverged := [geometry.name for geometry, outcome in outcomes.items() if outcome.failure]:
        log.warning("the response at the lasers did not converge for %s", listed(unconverged))
    results = {geometry: outcome.result for geometry, outcome in outcomes.items() if outcome.result}
    whole = result.with_findings(raman=_differences(job, state, moved, displaced, results))
    verdict = {"converged": result.converged and not unconverged}
    work = summed_work([result, *results.values()])
    return replace(whole, summary=whole.summary | work | verdict)


def _geometries(
    job: Job, rest: System, needed: list[Displacement]
) -> tuple[list[Geometry], dict[Displacement, Geometry]]:
    """Those at rest, and the displaced ones. Each symmetry comes in one run, which keeps the followed states of use."""
    step = job.raman.step_A / BOHR_A
    rests, displaced = [], {}
    for number, flips in enumerate(sorted({one.kept_flips(rest.symmetry) for one in needed}, key=_lowest_first), 1):
        lowered = System(rest.structure, rest.species, rest.kinds_c, with_flips(rest.symmetry, flips))
        rests.append(Geometry(f"rest {number}", partial(replace, lowered)))
        for one in (one for one in needed if one.kept_flips(rest.symmetry) == flips):
            name = f"atom {one.centre + 1} {'+' if one.sign > 0 else '-'}{'xyz'[one.axis]}"
            displaced[one] = Geometry(name, partial(_displaced, lowered, one, step), rests[-1])
    return rests, displaced


def _lowest_first(flips: tuple[int, ...]) -> tuple[int, tuple[int, ...]]:
    return len(flips), flips


def _displaced(rest: System, displacement: Displacement, step: float) -> System:
    shifts_cx = np.zeros(rest.symmetry.positions_cx.shape)
    shifts_cx[displacement.centre] = step * displacement.unit_x
    return rest.shifted(shifts_cx)


def _refuse_gaps(outcomes: dict[Geometry, Outcome]) -> None:
    """Every displacement is needed."""
    if failed := [geometry for geometry, outcome in outcomes.items() if outcome.result is None]:
        names = listed(geometry.name for geometry in failed)
        raise ConvergenceError(f"the vibrations lack {names}. In the first, {outcomes[failed[0]].failure}")


def _differences(
    job: Job, rest: System, moved: Array, displaced: dict[Displacement, Geometry], results: dict[Geometry, Result]
) -> Raman:
    given = job.raman
    lasers_w = np.array(given.laser_eV, float)

    def derivative(read: Callable[[Result], Array], turn: displacements.Turn) -> tuple[Array, Array]:
        changes = {}
        for one, geometry in displaced.items():
            assert geometry.start
            changes[one] = (read(results[geometry]) - read(results[geometry.start])) / (given.step_A / BOHR_A)
        return slopes(rest.symmetry, moved, changes, turn)

    def alphas(result: Result) -> Array:
        """The lasers were solved in ascending order."""
        return result.spectrum.alpha_wxx[lasers_w.argsort().argsort()] if result.spectrum else np.zeros((0, 3, 3))

    forces_cxcx, _ = derivative(
        lambda one: np.array(one.summary["forces_eV_A"]) / FORCE_EV_A, displacements.turn_forces
    )
    dipoles_cxx, _ = derivative(lambda one: np.array(one.summary["dipole_e_bohr"]), displacements.turn_vector)
    alphas_cxwxx, misfits_wxx = derivative(alphas, displacements.turn_tensors)
    for w, laser in enumerate(lasers_w):
        _warn_if_curved(laser, float(np.linalg.norm(misfits_wxx[w]) / np.linalg.norm(alphas_cxwxx[:, :, w])))
    wavenumbers_n, own_ncx = normal_modes(rest.structure, moved, forces_cxcx)
    _warn_of_imaginary(wavenumbers_n)
    modes_ncx = np.zeros((len(wavenumbers_n), *rest.structure.positions_cx.shape))
    modes_ncx[:, moved] = own_ncx
    return Raman(
        wavenumbers_n=wavenumbers_n,
        modes_ncx=modes_ncx,
        lasers_w=lasers_w,
        dipole_slopes_nx=np.tensordot(own_ncx, dipoles_cxx),
        alpha_slopes_nwxx=np.tensordot(own_ncx, alphas_cxwxx).astype(complex) * BOHR_A**2,
        temperature_K=given.temperature_K,
        width_cm=given.width_cm,
        displacements=len(displaced),
    )


def _warn_of_forces(state: GroundState, moved: Array) -> None:
    assert state.forces_cx is not None
    forces_c = np.linalg.norm(state.forces_cx[moved], axis=1) * FORCE_EV_A
    if forces_c.max() > _AT_REST_EV_A:
        log.warning(
            f"the geometry is no minimum: atom {moved[forces_c.argmax()] + 1} feels {forces_c.max():.2f} eV/Å, so the "
            f"wavenumbers are not those of the molecule at rest. Set structure.relax = true, with a "
            f"structure.max_force_eV_A below {_AT_REST_EV_A:g}"
        )


def _warn_of_imaginary(wavenumbers_n: Array) -> None:
    if count := np.count_nonzero(wavenumbers_n < 0):
        log.warning(
            f"{count} mode(s) are imaginary, down to {-wavenumbers_n[0]:.0f}i /cm. They are listed as negative, and "
            "left out of the broadened spectra. Move the atoms along them, as modes.xyz gives them, and relax again. "
            "A few tens of /cm can also be a nearly free rotation"
        )


def _warn_if_curved(laser_eV: float, share: float) -> None:
    if share > _CURVED:
        log.warning(
            f"at {laser_eV:g} eV, α strays from a straight line by {share:.0%} of its change over a step, so the "
            f"activities may be off by {2 * _CURVED**2:.0%} or more. Near a resonance, which may be too weak to show "
            "in the spectrum, lower raman.step_A or raise response.broadening_eV"
        )
