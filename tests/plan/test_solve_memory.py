"""The memory that the plan books for a solve, against what the solve allocates."""

import tracemalloc

import pytest

import mpi_tddft
from mpi_tddft.arithmetic import precision
from mpi_tddft.job.planning import make_plan
from mpi_tddft.job.tasks import TaskSolver
from mpi_tddft.plan.rates import Ledger
from mpi_tddft.plan.solver_costs import TaskCosts
from mpi_tddft.solvers.subspace import Subspace

pytestmark = pytest.mark.slow
JOB = ["structure.symmetry=false", "response.step_eV=0.5", "response.broadening_eV=0.5", "response.stop_eV=5"]


def spy(monkeypatch, owner, name):
    """The arguments of every call."""
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or original(*given))
    return calls


@pytest.mark.parametrize("further", [[], ["analysis.hot_carriers_eV=[3.5]"]], ids=["spectrum", "hot_carriers"])
def test_planned_memory_is_that_of_the_run(silver_job, monkeypatch, further):
    """Ag13 is given the few bits of a large job. The plan is told the number of vectors, which it can only guess."""
    monkeypatch.setattr(precision, "_MANY_PAIRS", 0)
    job, peaks, report = mpi_tddft.load_job(silver_job, [*JOB, *further]), [], TaskSolver._report

    def traced(*given):
        tracemalloc.start()
        try:
            return report(*given)
        finally:
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()

    mpi_tddft.run(job)  # loading compiled code allocates too
    monkeypatch.setattr(TaskSolver, "_report", traced)
    extended = spy(monkeypatch, Subspace, "extend")
    assert mpi_tddft.run(job).converged
    subspace = extended[-1][0]

    monkeypatch.setattr(TaskCosts, "_vectors", lambda _: subspace.densities.count)
    booked, shapes = spy(monkeypatch, Ledger, "work"), spy(monkeypatch, Subspace, "bytes_of")
    make_plan(job)
    assert shapes[-1][0].precision == subspace._sector.precision
    (planned,) = (given[3] for given in booked if given[1] == "solve")
    assert planned == pytest.approx(max(peaks), rel=0.2)
