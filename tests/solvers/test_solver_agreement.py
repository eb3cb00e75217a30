"""The three solvers on the built-in ground state.

GMRES and Casida's equation are all but exact, so the subspace may differ from them by its tolerance and no more.
"""

from functools import cache

import pytest
from jobs import SOLVER_TOLERANCE, apart, distance

import mpi_tddft

WATER = "response.stop_eV=20", "response.step_eV=0.25", "response.broadening_eV=0.25"


@cache
def solved(job, *settings):
    result = mpi_tddft.run(job, overrides=settings)
    assert result.converged
    return result


@pytest.mark.parametrize("solver", ["gmres", "casida"])
def test_water(water_job, solver):
    assert apart(solved(water_job, *WATER), solved(water_job, *WATER, f"response.solver={solver}")) < SOLVER_TOLERANCE


@pytest.mark.parametrize(("solver", "stride"), [("gmres", 8), pytest.param("casida", 1, marks=pytest.mark.slow)])
def test_silver(silver_job, solver, stride):
    """GMRES costs the same for each energy, so it takes only some of those of the subspace."""
    spectrum = solved(silver_job).spectrum
    other = solved(silver_job, f"response.solver={solver}", f"response.step_eV={0.05 * stride}").spectrum
    assert distance(other.energies_w, spectrum.alpha_wxx[::stride], other.alpha_wxx) < SOLVER_TOLERANCE
