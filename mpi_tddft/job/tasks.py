"""One group's share of the response: its tasks, solved and read by their analyses."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from itertools import groupby

import numpy as np

from mpi_tddft.analysis.analysis import Analysis, Reading
from mpi_tddft.analysis.medium import dielectric_of
from mpi_tddft.arithmetic.precision import Precision
from mpi_tddft.arrays import Array
from mpi_tddft.chi0.poles import bin_edges
from mpi_tddft.chi0.transitions import Transitions
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.job.checkpoints import Checkpoints
from mpi_tddft.job.watch import Watch
from mpi_tddft.parallel.petsc import free_matrices
from mpi_tddft.parallel.team import Team
from mpi_tddft.perturbations.listed import detailed_eV, energies_eV, perturbations_of
from mpi_tddft.plan.layout import Task
from mpi_tddft.products.settings import ACCURACIES
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.casida import solve_casida
from mpi_tddft.solvers.gmres import solve_by_frequency
from mpi_tddft.solvers.greedy import solve_subspace
from mpi_tddft.solvers.problem import Problem, Solution, flaw_of
from mpi_tddft.solvers.sector import Sector
from mpi_tddft.solvers.stack import Stack
from mpi_tddft.spaces.extended import ExtendedSpace, host_of
from mpi_tddft.spaces.representation import Grid, Products, kernel_functional, kernel_terms
from mpi_tddft.spaces.space import Space
from mpi_tddft.terms.extension import Extension
from mpi_tddft.terms.listed import terms_of
from mpi_tddft.terms.term import ExtendingTerm, Model
from mpi_tddft.units import BOHR_A, HARTREE_EV


@dataclass(frozen=True, eq=False)
class TaskReport:
    """What one task gives."""

    task: Task
    readings: list[Reading]
    """One for each analysis of its perturbation."""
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
        self.kernel_name = job.response.kernel or state.functional
        if xc := kernel_functional(self.kernel_name):
            self.kernel_name = xc.borrowed_kernel or self.kernel_name
        self.perturbations = perturbations_of(job, state)
        self.analyses: list[list[Analysis]] = [
            [analysis(job, state) for analysis in perturbation.analyses()] for perturbation in self.perturbations
        ]

    def solve(self, tasks: list[Task], team: Team) -> list[TaskReport]:
        """The representation is built once, and a kernel for each irrep."""
        free_matrices(team)  # those of an earlier job that failed
        representation = self._representation(team)
        reports, extensions = [], None
        for irrep, own in groupby(tasks, lambda task: task.irrep):
            self._watch.stop_if_asked(team)
            space = representation.space(irrep)
            extensions = self._extensions(space, team) if extensions is None else extensions
            if extensions:
                space = ExtendedSpace(space, extensions, irrep, team)
            reports += [self._report(task, representation, space, team) for task in own]
            del space  # or two kernels would be held while the next is built
            free_matrices(team)
        return reports

    def _representation(self, team: Team) -> Products | Grid:
        given, state, stage = self._job.response, self._state, self._watch.stage
        terms = kernel_terms(state, self.kernel_name)
        if given.representation == "grid":
            return Grid(state, terms, given.grid_spacing_A and given.grid_spacing_A / BOHR_A, team, stage)
        return Products(state, terms, ACCURACIES[given.product_accuracy], team, stage)

    def _extensions(self, space: Space, team: Team) -> list[Extension]:
        """Those of the kernel's terms, and the medium, whose cavity changes the drive even where there is no kernel."""
        state, medium = self._state, dielectric_of(self._job.medium, self._state)
        terms = terms_of(Model(state.species, kernel_functional(self.kernel_name), medium=medium))
        extensions = []
        for term in terms:
            if isinstance(term, ExtendingTerm):
                with self._watch.stage(f"{term.name}_kernel"):
                    extensions.append(term.extension(host_of(space, state, team)))
        return extensions

    def _report(self, task: Task, representation: Products | Grid, space: Space, team: Team) -> TaskReport:
        given, perturbation = self._job.response, self.perturbations[task.perturbation]
        analyses, energies_w = self.analyses[task.perturbation], energies_eV(perturbation)[task.frequencies]
        frequencies_w = (energies_w + 1j * given.broadening_eV) / HARTREE_EV
        with self._watch.stage("solve"):
            edges_B = bin_edges(self._state, frequencies_w, given.tolerance)
            transitions = Transitions(self._state, task.irrep, edges_B, space.pairs_p, team)
            pairs, detailed_w = int(team.total(len(transitions.gaps_t))), np.isin(energies_w, detailed_eV(perturbation))
            precision = Precision.of(frequencies_w.real.max(), pairs, given.tolerance, any(detailed_w))
            sector = Sector(space, transitions, energies_w, task.drives, precision)
            sector = sector if given.solver == "subspace" else sector.unrounded  # only that one checks its rounding
            observers = _Observers(analyses, sector)
            problem = Problem(
                sector,
                frequencies_w,
                perturbation.drives(sector),
                observers,
                detailed_w,
                tolerance=given.tolerance,
                max_iterations=given.max_iterations,
            )
            solution = self._solution(problem, self._checkpoint_name(task, energies_w))
        flaw = team.share(flaw_of(problem, solution))
        converged, readings = solution.converged and not flaw, []
        with self._watch.stage("analysis"):
            for analysis, own in zip(analyses, observers.columns, strict=True):
                value = analysis.read(sector, replace(solution, observed_wdP=solution.observed_wdP[:, :, own]))
                readings.append(Reading(task.irrep, task.drives, energies_w, value, converged))
        errors = {
            "solver_error": solution.error,
            "measured_error": solution.measured_error,
            "partials_drift": solution.observed_error if solution.observed_wdP.size else None,
        }
        accuracy = representation.accuracy | {name: error for name, error in errors.items() if error is not None}
        work = team.sum(np.array(astuple(transitions.work), float)) / [team.size, 1, 1]
        sizes = representation.sizes | {"electron_hole_pairs": pairs}
        return TaskReport(task, readings, converged, flaw, accuracy, work, sizes)

    def _checkpoint_name(self, task: Task, energies_w: Array) -> str:
        """A subspace resumes from every file that begins with its name: one of all drives takes those of some too.

        Any densities help a subspace, but those of GMRES belong to particular drives and frequencies.
        """
        perturbation, solver = self.perturbations[task.perturbation], self._job.response.solver
        every_drive = len(task.drives) == perturbation.drive_counts()[task.irrep]
        drives = "" if every_drive else f"_drives{task.drives[0]}to{task.drives[-1]}"
        frequencies = f"_{energies_w[0]:g}_{len(energies_w)}" if solver == "gmres" else ""
        return f"{perturbation.checkpoint}{solver}_{task.irrep}{drives}{frequencies}"

    def _solution(self, problem: Problem, name: str) -> Solution:
        solver, sector = self._job.response.solver, problem.sector
        if solver == "casida":
            return solve_casida(problem)

        def on_step(densities: Stack, last: bool) -> None:
            request = None if last else self._watch.stop_request(sector.team)
            if request or last or self._checkpoints.due(sector.team):
                self._checkpoints.save_densities(name, sector, densities)
            if request:
                raise request

        solve = solve_subspace if solver == "subspace" else solve_by_frequency
        return solve(problem, self._checkpoints.load_densities(name, sector), on_step)


class _Observers:
    """The observers of all analyses, one after another. Once they are drawn, `columns` tells whose each is."""

    def __init__(self, analyses: list[Analysis], sector: Sector) -> None:
        self._analyses, self._sector = analyses, sector
        self.columns: list[slice] = []

    def __call__(self) -> Iterator[Array]:
        self.columns, count = [], 0
        for analysis in self._analyses:
            first = count
            for amplitudes_vt in analysis.observers(self._sector):
                count += len(amplitudes_vt)
                yield amplitudes_vt
            self.columns.append(slice(first, count))
