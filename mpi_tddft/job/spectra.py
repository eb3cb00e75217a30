"""The response stage of a job: groups solve their tasks, and rank 0 puts the pieces together."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from mpi_tddft.analysis.data import InducedField, Spectrum, TransitionMap
from mpi_tddft.analysis.partials import PRODUCT_FAMILIES, Partials, centre_sets, partial_origin
from mpi_tddft.analysis.transitions import Contributions, StateAxes
from mpi_tddft.arrays import Array
from mpi_tddft.errors import Stopped
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.job.checkpoints import Checkpoints
from mpi_tddft.job.input import Job
from mpi_tddft.job.layout import Task, energies_eV, share_tasks
from mpi_tddft.job.watch import Watch
from mpi_tddft.parallel.team import Team
from mpi_tddft.products.settings import ACCURACIES
from mpi_tddft.response.casida import solve_casida
from mpi_tddft.response.directions import plan_directions
from mpi_tddft.response.gmres import solve_by_frequency
from mpi_tddft.response.greedy import solve_subspace
from mpi_tddft.response.poles import Stack
from mpi_tddft.response.problem import Problem, Solution
from mpi_tddft.response.representation import Grid, Kernel, Products
from mpi_tddft.response.transitions import Transitions
from mpi_tddft.units import BOHR_A, HARTREE_EV

log = logging.getLogger("mpi_tddft")


@dataclass(frozen=True, eq=False)
class Response:
    """All that the response stage gives."""

    spectrum: Spectrum
    partials: dict[str, Array]
    summary: dict[str, Any]
    maps: tuple[TransitionMap, ...]
    fields: tuple[InducedField, ...]


@dataclass(frozen=True, eq=False)
class _Piece:
    """What one task gives."""

    task: Task
    alpha_wdd: Array
    partials: dict[str, Array]
    converged: bool
    accuracy: dict[str, float]
    work: Array
    """Transforms, then the flops and the seconds of all ranks in them."""
    sizes: dict[str, int]
    maps: list[tuple[float, Contributions]] = field(default_factory=list)
    densities: list[tuple[float, int, Array]] = field(default_factory=list)


class ResponseStage:
    """The response of one ground state, as a job asks for it."""

    def __init__(self, job: Job, state: GroundState, checkpoints: Checkpoints, watch: Watch) -> None:
        self._job, self._state, self._checkpoints, self._watch = job, state, checkpoints, watch
        self._directions = plan_directions(state.symmetry, job.response.directions)
        self._energies_w, self._origin_x = energies_eV(job), partial_origin(state)
        self._sets = centre_sets(state.structure, job.analysis.partials, job.analysis.groups)
        self._kernel_name = job.response.kernel or state.functional

    def run(self, world: Team, groups: int) -> Response | None:
        """The response on rank 0, and None elsewhere."""
        team, job = world.split(groups), self._job
        tasks = share_tasks(list(self._directions.axes_q), len(self._energies_w), groups)[world.part(groups)]
        solved_axes = sum(map(len, self._directions.axes_q.values()))
        log.info(
            "Response: %s kernel, %d energies, %d of 3 axes to solve",
            self._kernel_name,
            len(self._energies_w),
            solved_axes,
        )
        if job.response.representation == "grid" and set(PRODUCT_FAMILIES) & set(job.analysis.partials):
            log.info("The grid has no product functions, so %s are left out", " and ".join(PRODUCT_FAMILIES))
        pieces, stopped = [], None
        try:
            pieces = list(self._solve(tasks, team)) if tasks else []
        except Stopped as request:
            stopped = request
        for request_of_any in filter(None, world.collect(stopped)):
            raise request_of_any
        pieces = [piece for part in world.gather(pieces if team.rank == 0 else []) for piece in part]
        fields = self._fields(pieces, world) if job.analysis.densities_eV else ()
        return self._assemble(pieces, fields) if world.rank == 0 else None

    def _solve(self, tasks: list[Task], team: Team) -> Iterator[_Piece]:
        given, state, stage = self._job.response, self._state, self._watch.stage
        kernel, spacing = Kernel.named(self._kernel_name), given.grid_spacing_A and given.grid_spacing_A / BOHR_A
        representation = (
            Grid(state, kernel, spacing, team, stage)
            if given.representation == "grid"
            else Products(state, kernel, ACCURACIES[given.product_accuracy], team, stage)
        )
        for irrep, own in groupby(tasks, lambda task: task.irrep):
            self._watch.stop_if_asked(team)
            yield from self._solve_irrep(representation, irrep, list(own), team)

    def _solve_irrep(
        self, representation: Products | Grid, irrep: int, tasks: list[Task], team: Team
    ) -> Iterator[_Piece]:
        given, analysis, axes = self._job.response, self._job.analysis, self._directions.axes_q[irrep]
        space = representation.space(irrep)
        for task in tasks:
            with self._watch.stage("solve"):
                transitions, energies_w = Transitions(self._state, irrep, team), self._energies_w[task.frequencies]
                partials = Partials(space, transitions, self._directions, self._origin_x, analysis.partials, self._sets)
                detailed_w = np.isin(energies_w, np.round([*analysis.densities_eV, *analysis.transitions_eV], 10))
                problem = Problem(
                    space, transitions, (energies_w + 1j * given.broadening_eV) / HARTREE_EV,
                    [space.moment(1 + axis) for axis in axes], partials.observers, detailed_w, given.tolerance,
                    given.max_iterations,
                )  # fmt: skip
                solution = self._solution(problem, (energies_w[0], energies_w[-1]))
            maps, densities = [], []
            with self._watch.stage("analysis"):
                parts = partials.read(solution) | (partials.by_centre(solution) if "atom" in analysis.partials else {})
                for w, d in ((w, d) for w in np.flatnonzero(detailed_w).tolist() for d in range(len(axes))):
                    energy, induced_zt = float(energies_w[w]), solution.induced(w, d)
                    if energy in np.round(analysis.transitions_eV, 10):
                        alpha_t = -partials.total_amplitudes(d) * (induced_zt[0] + 1j * induced_zt[1])
                        maps.append((energy, StateAxes(self._state).contributions(transitions, energy, alpha_t)))
                    if energy in np.round(analysis.densities_eV, 10):
                        densities.append(
                            (energy, axes[d], np.array([transitions.density(part) for part in induced_zt]))
                        )
            accuracy = representation.accuracy | {"solver_error": solution.error}
            if parts and solution.observed_error is not None:
                accuracy["partials_drift"] = solution.observed_error
            work = team.sum(np.array([transitions.transforms / team.size, transitions.flops, transitions.seconds]))
            sizes = representation.sizes | {"electron_hole_pairs": int(team.total(len(transitions.gaps_t)))}
            yield _Piece(task, solution.alpha_wdd, parts, solution.converged, accuracy, work, sizes, maps, densities)
            del solution, problem, partials, transitions

    def _solution(self, problem: Problem, window: tuple[float, float]) -> Solution:
        solver, team, irrep = self._job.response.solver, problem.transitions.team, problem.transitions.irrep
        if solver == "casida":
            return solve_casida(problem)
        # Any densities help a subspace, but those of GMRES belong to particular frequencies.
        name = (
            f"subspace_{irrep}" if solver == "subspace" else f"gmres_{irrep}_{window[0]:g}_{len(problem.frequencies_w)}"
        )

        def on_step(densities: Stack, last: bool) -> None:
            request = None if last else self._watch.stop_request(team)
            if request or last or self._checkpoints.due(team):
                self._checkpoints.save_densities(name, window, densities, team)
            if request:
                raise request

        solve = solve_subspace if solver == "subspace" else solve_by_frequency
        return solve(problem, self._checkpoints.load_densities(name, window, problem.space.size, team), on_step)

    def _fields(self, pieces: list[_Piece], world: Team) -> tuple[InducedField, ...]:
        from mpi_tddft.analysis.densities import FieldSampler

        fields, analysis = [], self._job.analysis
        with self._watch.stage("densities"):
            sample = FieldSampler(
                self._state, self._directions, self._origin_x, analysis.cube_spacing_A / BOHR_A, world
            )
            for energy in np.round(analysis.densities_eV, 10).tolist():
                found = {axis: parts for piece in pieces for at, axis, parts in piece.densities if at == energy}
                fields += sample(energy, world.share(found))
        return tuple(fields)

    def _assemble(self, pieces: list[_Piece], fields: tuple[InducedField, ...]) -> Response:
        given, count = self._job.response, len(self._energies_w)
        solved_wxx = np.zeros((count, 3, 3), complex)
        partials = {name: np.zeros(count, complex) for name in pieces[0].partials}
        for piece in pieces:
            axes = np.array(self._directions.axes_q[piece.task.irrep])
            solved_wxx[np.ix_(piece.task.frequencies, axes, axes)] = piece.alpha_wdd
            for name, alpha_w in piece.partials.items():
                partials[name][piece.task.frequencies] += alpha_w
        shown_w, converged = np.isin(self._energies_w, given.energies_eV()), all(piece.converged for piece in pieces)
        alpha_wxx = self._directions.tensor(solved_wxx[shown_w])
        spectrum = Spectrum(given.energies_eV(), alpha_wxx, given.directions, given.broadening_eV, converged)
        maps = tuple(
            StateAxes(self._state).assemble(
                energy, given.broadening_eV, given.directions, [c for p in pieces for at, c in p.maps if at == energy]
            )
            for energy in np.round(self._job.analysis.transitions_eV, 10).tolist()
        )
        transforms, flops, seconds = np.sum([piece.work for piece in pieces], axis=0)
        summary = {
            "kernel": self._kernel_name,
            "converged": converged,
            "chi0_products": round(transforms) / 2,
            "chi0_gflop": flops / 1e9,
            "chi0_gflops_per_rank": flops / max(seconds, 1e-9) / 1e9,
            "accuracy": {key: max(piece.accuracy[key] for piece in pieces) for key in pieces[0].accuracy},
            "sizes": {key: max(piece.sizes[key] for piece in pieces) for key in pieces[0].sizes},
            "partials_origin_A": self._origin_x * BOHR_A,
        }
        return Response(spectrum, {name: alpha_w[shown_w] for name, alpha_w in partials.items()}, summary, maps, fields)
