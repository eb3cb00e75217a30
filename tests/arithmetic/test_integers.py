"""Products in 16-bit integers, against double precision. Any processor takes them, if need be with plain loops."""

import sys

import numpy as np
import pytest
from jobs import ROOT, execute

from mpi_tddft.arithmetic.matrix_product import Factor, in_integers
from mpi_tddft.parallel.threads import use_threads


def product(left, right):
    """Into every second row of a wider array, of which nothing else may change."""
    rows, columns = len(left.dense()), right.dense().shape[1]
    around = np.full((rows, 2, columns + 1), 7, np.float32)
    in_integers(left, right, around[:, 0, :-1])
    assert (around[:, 1] == 7).all() and (around[:, :, -1] == 7).all()
    return around[:, 0, :-1]


def factor(random, rows, columns):
    """Stored either way round, as some rows of a larger matrix, and of any size."""
    transposed = bool(random.integers(2))
    height, width = (columns, rows) if transposed else (rows, columns)
    matrix = random.normal(size=(height + 3, width + 2)) * 10 ** random.uniform(-6, 3)
    rows = np.sort(random.permutation(height + 3)[:height])
    return Factor(matrix.astype(np.float32)[:, 1:-1], rows, transposed, reused=bool(random.integers(2)))


@pytest.mark.parametrize("seed", range(24))
def test_products_of_any_shape_and_layout(seed):
    random = np.random.default_rng(seed)
    rows, terms, columns = random.choice([1, 2, 47, 48, 49, 255, 256, 257, 385, 900], 3)
    left, right = factor(random, rows, terms), factor(random, terms, columns)
    one, two = left.dense().astype(float), right.dense().astype(float)
    with use_threads(1 + seed % 2):
        error = product(left, right) - one @ two
    typical = np.outer(np.linalg.norm(one, axis=1), np.linalg.norm(two, axis=0)) / np.sqrt(terms)
    assert np.sqrt(np.mean((error / typical) ** 2)) < 3e-4


@pytest.mark.parametrize("shape", [(0, 3, 4), (3, 0, 4), (3, 4, 0)])
@pytest.mark.parametrize("transposed", [False, True])
def test_empty_factors(shape, transposed):
    rows, terms, columns = shape
    left = Factor(
        np.ones((5, rows if transposed else terms), "f4"), np.arange(terms if transposed else rows), transposed
    )
    right = Factor(np.ones((5, columns), "f4"), np.arange(terms))
    assert np.array_equal(product(left, right), np.zeros((rows, columns)))


@pytest.mark.parametrize("transposed", [False, True])
def test_the_largest_sums_do_not_overflow(transposed):
    """Parallel lines meet the bound of Cauchy and Schwarz, whether they are flat or have one entry."""
    lines = np.zeros((4, 700), np.float32)
    lines[0], lines[1], lines[2, 300] = 3, -1e-9, -5e6
    left = Factor.whole(lines.T.copy()).T if transposed else Factor.whole(lines)
    assert product(left, left.T) == pytest.approx(lines.astype(float) @ lines.T, rel=5e-4, abs=0)


@pytest.mark.parametrize("transposed", [False, True])
def test_what_is_not_a_number_stays_so(transposed):
    lines = np.ones((3, 3), np.float32)
    lines[1, 1] = np.nan
    found = product(Factor(lines, slice(None), transposed), Factor.whole(np.ones((3, 2), np.float32)))
    assert np.isnan(found[1]).all() and np.isfinite(found[[0, 2]]).all()


def test_the_sums_are_rounded_as_integers():
    lines = np.random.default_rng(0).normal(size=(50, 512)).astype(np.float32)
    error = product(Factor.whole(lines[:25]), Factor.whole(lines[25:]).T) - lines[:25].astype(float) @ lines[25:].T
    assert 1e-4 < error.std() / np.sqrt(512) < 3e-4


@pytest.mark.slow
def test_a_processor_without_the_instructions_gives_the_same_sums(tmp_path):
    program = f"import runpy; runpy.run_path({__file__!r})['test_the_sums_are_rounded_as_integers']()"
    program += "; from mpi_tddft.arithmetic.integer_tile import available; assert not available()"
    paths = "import sys; sys.path.append(sys.argv[1]); "
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = execute([sys.executable, "-c", paths + program, str(ROOT / "tests")], generic)
    assert done.returncode == 0, done.stderr
