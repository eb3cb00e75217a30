"""One group's share of the response: its tasks, solved and read by their observables."""

import gc
import logging
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from functools import cache, partial

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.blocks import pair_blocks
from mpi_tddft.chi0.merging import Merging, count_pairs, in_parts
from mpi_tddft.chi0.poles import bin_edges
from mpi_tddft.chi0.transitions import Transitions, Work
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.job.checkpoints import Checkpoints
from mpi_tddft.job.searches import SearchReport, StateSearcher
from mpi_tddft.job.watch import Watch
from mpi_tddft.kernel.products import GroundDensity
from mpi_tddft.observables.observable import Observable, Reading
from mpi_tddft.observables.requests import observables_of, requests_of
from mpi_tddft.observables.searches import Search
from mpi_tddft.orbitals.spinors import unit_irreps
from mpi_tddft.parallel.petsc import free_matrices
from mpi_tddft.parallel.team import Team
from mpi_tddft.plan.layout import Task, kernels_of
from mpi_tddft.products.settings import ACCURACIES
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.casida import solve_casida
from mpi_tddft.solvers.coupled import with_magnetization
from mpi_tddft.solvers.gmres import solve_by_frequency
from mpi_tddft.solvers.greedy import solve_subspace, step_width
from mpi_tddft.solvers.model import kernel_name, response_model
from mpi_tddft.solvers.problem import Problem, Sector, Solution, flaw_of
from mpi_tddft.solvers.stack import Stack
from mpi_tddft.spaces.grid import Grid
from mpi_tddft.spaces.products import Products
from mpi_tddft.spaces.space import Space
from mpi_tddft.spaces.stacked import StackedSpace
from mpi_tddft.terms.listed import terms_of
from mpi_tddft.units import BOHR_A

log = logging.getLogger("mpi_tddft")

_CAUTION = 4
"""Where the true states show too large an error, the groups become this many times smaller, which halves it."""


@dataclass(frozen=True, eq=False)
class TaskReport:
    """What one task gives."""

    task: Task
    readings: list[Reading]
    """One for each observable of its perturbation."""
    converged: bool
    flaw: str
    """Why its numbers cannot be right, if they cannot."""
    accuracy: dict[str, float]
    work: Array
    """Transforms, then the flops and the seconds of all ranks in them."""
    sizes: dict[str, int]


class TaskSolver:
    """Solves any tasks of one job."""

    def __init__(self, job: Job, state: GroundState, checkpoints: Checkpoints, watch: Watch) -> None:
        self._job, self._state, self._checkpoints, self._watch = job, state, checkpoints, watch
        self.kernel_name = kernel_name(job, state.functional)
        self.requests = requests_of(job, state)
        self.observables = [observables_of(request.listings, job, state) for request in self.requests]
        self.searcher = StateSearcher(job, state, checkpoints, watch)

    def solve(self, tasks: list[Task], searches: list[Search], team: Team) -> list[TaskReport | SearchReport]:
        """The representation is built once, and each kernel serves all its tasks and its search."""
        free_matrices(team)  # those of an earlier job that failed
        representation = self._representation(team)
        terms = terms_of(response_model(self._job, self._state, self._state.functional))
        reports: list[TaskReport | SearchReport] = []

        def with_kernel(irrep: int, of_spin: bool) -> Space:
            space = representation.space(irrep)
            for term in terms:
                with self._watch.stage(f"{term.name}_kernel"):
                    (term.add_to_spin_kernel if of_spin else term.add_to_kernel)(space)
            return space

        of_spinors = cache(partial(with_kernel, of_spin=True))  # each irrep of the magnetization serves three

        def announce() -> None:
            if (count := len(tasks) + len(searches)) > 1:
                log.info("Task %d of %d", len(reports) + 1, count, extra={"progress": True})

        for kernel in kernels_of(tasks, searches):
            self._watch.stop_if_asked(team)
            space = with_kernel(kernel.irrep, kernel.triplet)
            if self._state.spin_orbit:
                components = StackedSpace(list(map(of_spinors, unit_irreps(self._state.symmetry, kernel.irrep)[1:])))
                space.magnetization = components if components.interacting else None
            for task in (task for task in tasks if Search(task.irrep) == kernel):
                announce()
                reports.append(self._report(task, representation, space, team))
            if kernel in searches:
                announce()
                reports.append(self.searcher.report(kernel, space))
            del space
            gc.collect()  # a kernel's parts refer to it, and two kernels would be held while the next is built
            free_matrices(team)
        return reports

    def _representation(self, team: Team) -> Products | Grid:
        given = self._job.response
        density = GroundDensity(self._state, self._state.channels, partial(self._state.density, team))
        if given.representation == "grid":
            return Grid(density, given.grid_spacing_A and given.grid_spacing_A / BOHR_A, team, self._watch.stage)
        return Products(density, ACCURACIES[given.product_accuracy], team, self._watch.stage)

    def _problem(self, task: Task, space: Space, merging: Merging, work: Work) -> tuple[Problem, "_Observers"]:
        given = self._job.response
        state = self._state
        request = self.requests[task.request]
        energies_w = request.energies_w[task.frequencies]
        frequencies_w = request.perturbation.frequencies(energies_w)
        edges_B = bin_edges(np.ptp(np.concatenate(state.energies_q)), frequencies_w, given.reachable_tolerance)
        true = pair_blocks(state, task.irrep)
        merged = merging.blocks(true)
        transitions_of = partial(Transitions, state, edges_B=edges_B, own_p=space.pairs_p, team=space.team, work=work)
        transitions = transitions_of(merged, vectors=2 * step_width(len(task.drives)))
        precision = request.precision(energies_w, space.team.total(len(transitions.gaps_t)))
        true_parts = (lambda: map(transitions_of, in_parts(true, merged))) if merging.size > 1 else None
        sector = Sector(space, transitions, energies_w, task.drives, precision, true_parts)
        observers = _Observers(self.observables[task.request], sector)
        detailed_w = np.isin(energies_w, request.detailed_eV)
        limits = given.reachable_tolerance, given.max_iterations
        drives = request.perturbation.drives(sector)
        even, odd = partial(observers.draw, False), partial(observers.draw, True)
        return Problem(sector, frequencies_w, drives, even, detailed_w, *limits, odd), observers

    def _report(self, task: Task, representation: Products | Grid, space: Space, team: Team) -> TaskReport:
        request = self.requests[task.request]
        observables = self.observables[task.request]
        energies_w = request.energies_w[task.frequencies]
        pairs = count_pairs(pair_blocks(self._state, task.irrep))
        merging = request.merging(energies_w, len(task.drives), pairs, max(self._state.block_widths))
        spent = Work()
        restart = None
        with self._watch.stage("solve"):
            while True:
                problem, observers = self._problem(task, space, merging, spent)
                solution = self._solution(problem, self._checkpoint_name(task, energies_w), restart)
                if (restart := solution.restart) is None:
                    break
                merging = merging.divided(_CAUTION)
                del problem, observers, solution  # or two sets of amplitudes would be held
        sector = problem.sector
        flaw = team.share(flaw_of(problem, solution))
        converged, readings = solution.converged and not flaw, []
        with self._watch.stage("analysis"):
            for observable, own in zip(observables, observers.columns, strict=True):
                value = observable.read(sector, replace(solution, observed_wdP=solution.observed_wdP[:, :, own]))
                readings.append(Reading(task.irrep, task.drives, energies_w, value, converged))
        errors = {
            "solver_error": solution.error,
            "measured_error": solution.measured_error,
            "partials_drift": solution.observed_error if solution.observed_wdP.size else None,
        }
        accuracy = representation.accuracy | {name: error for name, error in errors.items() if error is not None}
        work = team.sum(np.array(astuple(spent), float)) / [team.size, 1, 1]
        pairs = int(team.total(len(sector.transitions.gaps_t)))
        sizes = representation.sizes | {"electron_hole_pairs": pairs, "merged_levels": merging.size}
        return TaskReport(task, readings, converged, flaw, accuracy, work, sizes)

    def _checkpoint_name(self, task: Task, energies_w: Array) -> str:
        """A subspace resumes from every file that begins with its name: one of all drives takes those of some too.

        Any densities help a subspace, but those of GMRES belong to particular drives and frequencies.
        """
        perturbation, solver = self.requests[task.request].perturbation, self._job.response.solver
        every_drive = len(task.drives) == perturbation.drive_counts()[task.irrep]
        drives = "" if every_drive else f"_drives{task.drives[0]}to{task.drives[-1]}"
        frequencies = f"_{energies_w[0]:g}_{len(energies_w)}" if solver == "gmres" else ""
        return f"{perturbation.checkpoint}{solver}_{task.irrep}{drives}{frequencies}"

    def _solution(self, problem: Problem, name: str, restart: Stack | None) -> Solution:
        if self._job.response.solver == "casida":
            return solve_casida(problem)
        return with_magnetization(problem, partial(self._iterated, name=name, restart=restart))

    def _iterated(self, problem: Problem, name: str, restart: Stack | None) -> Solution:
        solver, sector = self._job.response.solver, problem.sector

        def on_step(densities: Stack, last: bool) -> None:
            request = None if last else self._watch.stop_request(sector.team)
            if request or last or self._checkpoints.due(sector.team):
                self._checkpoints.save_densities(name, sector, densities)
            if request:
                raise request

        solve = solve_subspace if solver == "subspace" else solve_by_frequency
        return solve(problem, restart or self._checkpoints.load_densities(name, sector), on_step)


class _Observers:
    """The observers of all observables, one after another. Once they are drawn, `columns` tells whose each is."""

    def __init__(self, observables: list[Observable], sector: Sector) -> None:
        self._observables = observables
        self._sector = sector
        self._count = 0
        self.columns = [slice(0)] * len(observables)

    def draw(self, odd_in_time: bool) -> Iterator[Array]:
        """Those that are even come first."""
        self._count = self._count if odd_in_time else 0
        for n, observable in enumerate(self._observables):
            if observable.odd_in_time == odd_in_time:
                first = self._count
                for amplitudes_vt in observable.observers(self._sector):
                    self._count += len(amplitudes_vt)
                    yield amplitudes_vt
                self.columns[n] = slice(first, self._count)
