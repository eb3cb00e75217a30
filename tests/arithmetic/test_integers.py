"""Products and amplitudes in few bits, against double precision. A processor without the instruction tests BLAS."""

import numpy as np
import pytest

from mpi_tddft.arithmetic import integer_tile
from mpi_tddft.arithmetic.amplitudes import EARLY, AmplitudeStack
from mpi_tddft.arithmetic.matrix_product import Factor, multiply
from mpi_tddft.parallel.threads import use_threads


def product(left, right):
    """Into every second row of a wider array, of which nothing else may change."""
    rows, columns = len(left.dense()), right.dense().shape[1]
    around = np.full((rows, 2, columns + 1), 7, np.float32)
    multiply(left, right, around[:, 0, :-1], integer_tile.available())
    assert (around[:, 1] == 7).all() and (around[:, :, -1] == 7).all()
    return around[:, 0, :-1]


def factor(random, rows, columns):
    """Stored either way round, as some rows of a larger matrix, and of any size."""
    transposed = bool(random.integers(2))
    height, width = (columns, rows) if transposed else (rows, columns)
    matrix = random.normal(size=(height + 3, width + 2)) * 10 ** random.uniform(-6, 3)
    return Factor(matrix.astype(np.float32)[:, 1:-1], np.sort(random.permutation(height + 3)[:height]), transposed)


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


@pytest.mark.parametrize(("coarse", "noise"), [(False, 0.025), (True, 0.4)])
def test_halved_amplitudes_are_noisy_but_unbiased(coarse, noise):
    """One large amplitude in each run leaves the others below a step of 4 bits, where the nearest integer is zero."""
    pairs = 100_001
    amplitudes = np.random.default_rng(0).normal(size=(EARLY + 3, pairs)).astype(np.float32)
    amplitudes[:, ::64] = 40
    stack, given = AmplitudeStack(np.array([pairs]), np.array([coarse]), np.int16, True), amplitudes.copy()
    stack.extend(given)
    kept, late = np.zeros((3, pairs), np.float32), amplitudes[EARLY:]
    stack.add_combinations(np.eye(EARLY + 3)[EARLY:], kept)
    assert np.array_equal(given[EARLY:], late)
    assert noise / 2 < np.linalg.norm(kept - late) / np.linalg.norm(late) < noise * 1.25
    small = np.where(late == 40, 0, late)
    moments = stack.moments(small, np.zeros(pairs, np.float32))[EARLY:, :, 0]
    assert np.diag(moments) == pytest.approx(np.sum(small**2, axis=1), rel=noise / 20)
