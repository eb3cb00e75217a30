"""The eigensolvers against SciPy's on any number of ranks, and their layouts against the libraries' rules."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jobs import execute, python_on
from scipy.linalg import eigh

from mpi_tddft.errors import InputError
from mpi_tddft.parallel import block_cyclic, eigen, scalapack
from mpi_tddft.parallel.block_cyclic import BLOCK, BlockCyclic
from mpi_tddft.parallel.eigen import Eigensolver, diagonalize, is_positive
from mpi_tddft.parallel.slepc import usable_ranks
from mpi_tddft.parallel.team import ALONE, Team, even_bounds

ALL_COUNTS = range(1, 4097)
SIZES = st.integers(0, 60) | st.integers(0, 60_000)


def petsc_accepts(size, ranks):
    """`PetscSplitOwnershipEqual`: equal local sizes, except for a last one that takes what is left."""
    share = -(-size // ranks)
    return 0 <= size - share * (ranks - 1) <= share


def test_the_rule_of_petsc_is_that_of_its_manual_and_of_a_known_failure():
    assert petsc_accepts(50, 6) and not petsc_accepts(23, 7)


@pytest.mark.parametrize("size", [0, 1, 3, 23, 363, *np.random.default_rng(0).integers(30, 40_000, 3).tolist()])
def test_every_count_of_ranks_has_a_layout(size):
    used = 1
    for ranks in ALL_COUNTS:
        workers, layout = usable_ranks(size, ranks), BlockCyclic.of(size, ranks)
        assert 1 <= workers <= ranks and petsc_accepts(size, workers)
        assert used <= layout.ranks <= ranks  # more ranks never make a smaller grid
        used = layout.ranks
        # p?stedc returns its eigenvalues on all ranks only if there is more than one block.
        assert layout.ranks == 1 or size > BLOCK * max(layout.grid_rows, layout.grid_columns)


@given(SIZES, st.integers(1, ALL_COUNTS[-1]))
def test_indices_lie_where_scalapack_looks_for_them(size, ranks):
    """Its users' guide: index i is on process (i // NB) mod P, at the place NB (i // (NB P)) + i mod NB."""
    layout, indices = BlockCyclic.of(size, ranks), np.arange(size)
    for dealt, places, stride in (
        (layout.rows, layout.grid_rows, layout.grid_columns),
        (layout.columns, layout.grid_columns, 1),
    ):
        local = BLOCK * (indices // (BLOCK * places)) + indices % BLOCK
        for place in range(places):
            own = dealt(place * stride)
            assert np.array_equal(own, indices[indices // BLOCK % places == place])
            assert np.array_equal(local[own], np.arange(len(own)))
    assert len(layout.rows(layout.ranks)) == len(layout.columns(layout.ranks)) == 0


def problem(size):
    """Levels in tight clusters of five, as an icosahedron has them, in orbitals that overlap."""
    random = np.random.default_rng(size)
    inverse_an = np.linalg.qr(random.normal(size=(size, size)))[0] * np.linspace(0.3, 1, size)[:, None]
    inverse_an = np.linalg.qr(random.normal(size=(size, size)))[0] @ inverse_an
    return inverse_an * (np.arange(size) // 5 / max(size, 1) - 0.1) @ inverse_an.T, inverse_an @ inverse_an.T


def check(size, team):
    (hamiltonian_ab, overlap_ab), own = problem(size), team.span(size)
    solver = Eigensolver(overlap_ab[own].copy(), team)
    expected_n = eigh(hamiltonian_ab, overlap_ab, eigvals_only=True) if size else np.zeros(0)
    for rough, limit in ((True, 1e-5), (False, 1e-12)):
        values_n = solver.solve(hamiltonian_ab[own].copy(), rough)
        assert values_n == pytest.approx(expected_n, abs=limit)
        for count in (0, min(size, 1), size // 3, size):
            states_na = team.join(solver.states(count), np.diff(even_bounds(count, team.size)))
            assert np.allclose(states_na @ overlap_ab @ states_na.T, np.eye(count), rtol=0, atol=limit)
            assert np.allclose(states_na @ hamiltonian_ab @ states_na.T, np.diag(values_n[:count]), rtol=0, atol=limit)
    if size:
        with pytest.raises(InputError, match="linearly dependent"):
            Eigensolver((overlap_ab - 0.5 * np.eye(size))[own], team)


def check_once(size, team):
    (hamiltonian_ab, overlap_ab), own = problem(size), team.span(size)
    for rough, limit in ((True, 1e-5), (False, 1e-12)):
        values_n, states_na = diagonalize(overlap_ab[own].copy, hamiltonian_ab[own].copy, rough, team)
        states_na = team.join(states_na, np.diff(even_bounds(size, team.size)))
        assert np.allclose(states_na @ overlap_ab @ states_na.T, np.eye(size), rtol=0, atol=limit)
        assert np.allclose(states_na @ hamiltonian_ab @ states_na.T, np.diag(values_n), rtol=0, atol=limit)
    for real in (np.float32, np.float64):
        for below in (0.001, -0.001):
            upper_ab = np.triu(hamiltonian_ab - (values_n[0] - below) * overlap_ab).astype(real)
            assert is_positive(upper_ab[own], team) == (below > 0)


def check_symmetric(size, team):
    matrix_ab = problem(size)[0]
    values_n, states_na = eigen.diagonalize_symmetric(matrix_ab[team.span(size)].copy(), team)
    states_na = team.join(states_na, np.diff(even_bounds(size, team.size)))
    assert np.allclose(states_na.T * values_n @ states_na, matrix_ab, rtol=0, atol=1e-12)
    assert np.allclose(states_na @ states_na.T, np.eye(size), rtol=0, atol=1e-12)


@pytest.mark.parametrize("size", [0, 1, 2, 3, 70])
def test_on_one_rank(size):
    check(size, ALONE)


@pytest.mark.parametrize("least_eigenvalue", [0.0, 1.0], ids=["reduced in single", "reduced in double"])
def test_one_problem_on_one_rank(monkeypatch, least_eigenvalue):
    monkeypatch.setattr(eigen, "_WELL_CONDITIONED", least_eigenvalue)
    check_once(70, ALONE)


def check_on_teams_of(*counts):
    from mpi4py import MPI

    block_cyclic.SMALLEST_SHARE = BLOCK + 1
    block_cyclic.ROWS_AT_A_TIME = 20
    assert scalapack.is_available()
    for count in counts:
        team = Team(MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank // count))
        for size in (0, 1, 23, 4 * BLOCK + 7):
            check(size, team)
        with patch.object(scalapack, "is_available", lambda: False), patch.object(block_cyclic, "SMALLEST_SHARE", 2):
            check(23, team)
            check_symmetric(23, team)
        for size in (23, 4 * BLOCK + 7):
            check_once(size, team)
            check_symmetric(size, team)
    scalapack.is_available = lambda: False
    check(2 * BLOCK + 5, team)
    check_once(2 * BLOCK + 5, team)


@pytest.mark.slow
def test_on_grids_of_ranks_with_some_left_over():
    """Seven ranks make teams of 2, 3, 4, 5 and 7. PETSc cannot share 23 rows among seven."""
    script = "import runpy, sys; runpy.run_path(sys.argv[1])['check_on_teams_of'](4, 7, 5)"
    tests = __file__.rsplit("/", 2)[0]
    done = execute([*python_on(7), "-m", "mpi4py", "-c", f"import sys; sys.path.append({tests!r}); {script}", __file__])
    assert done.returncode == 0, done.stdout + done.stderr
