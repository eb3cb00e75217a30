"""The iteration on matrices whose modes are known, and which are built to mislead it."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import block_diag

from mpi_tddft.parallel.team import ALONE
from mpi_tddft.solvers import davidson
from mpi_tddft.solvers.davidson import lowest_modes
from mpi_tddft.solvers.modes import CasidaMatrix, Wanted, signed_root
from mpi_tddft.units import HARTREE_EV

TOLERANCE = 1e-3 / HARTREE_EV


class Dense(CasidaMatrix):
    def __init__(self, gaps_t, coupling_tt):
        transitions = SimpleNamespace(gaps_t=np.float32(gaps_t))
        super().__init__(SimpleNamespace(team=ALONE, transitions=transitions, magnetization=None))
        self._coupling_tt = np.float32(coupling_tt)
        self.exact_n = signed_root(np.linalg.eigvalsh(np.diag(gaps_t**2) + coupling_tt))
        self.products = 0

    def couple(self, vectors_vt):
        self.products += len(vectors_vt)
        return vectors_vt @ self._coupling_tt


def metal(seed=0, size=400):
    """Gaps from 2 eV up, and a repulsive kernel of low rank."""
    random = np.random.default_rng(seed)
    factor_tv = 0.01 * random.standard_normal((size, 30))
    return 0.07 + np.sort(random.uniform(size=size)) ** 0.7, factor_tv @ factor_tv.T


def with_hidden_level(energy, copies):
    """Sets of high pairs that nothing couples to the low ones. An attraction pulls one mode of each down."""
    gaps_t, coupling_tt = metal()
    hidden_tt = np.full((20, 20), (energy * abs(energy) - 0.5**2) / 20)
    return Dense(np.append(gaps_t, [0.5] * 20 * copies), block_diag(coupling_tt, *[hidden_tt] * copies))


def solve(matrix, wanted, iterations=200, saved=(), on_step=lambda *_: None):
    return lowest_modes(matrix, wanted, TOLERANCE, iterations, saved, on_step)


@pytest.mark.parametrize("seed", range(4))
def test_the_lowest_modes_and_their_residuals(seed):
    matrix = Dense(*metal(seed))
    modes = solve(matrix, Wanted(count=12))
    assert modes.converged and modes.residuals_n.max() < TOLERANCE
    np.testing.assert_allclose(signed_root(modes.squares_n), matrix.exact_n[:12], atol=TOLERANCE / 100)
    residuals_nt = matrix.apply(modes.amplitudes_nt) - modes.squares_n[:, None] * modes.amplitudes_nt
    np.testing.assert_allclose(matrix.lengths(residuals_nt) / (2 * matrix.exact_n[:12]), modes.residuals_n, atol=1e-6)


@pytest.mark.parametrize("energy", [-0.03, 0.05, 0.1495])
@pytest.mark.parametrize("wanted", [Wanted(count=12), Wanted(ceiling=0.15**2)], ids=["count", "ceiling"])
def test_a_hidden_degenerate_level_is_found(energy, wanted):
    matrix = with_hidden_level(energy, copies=3)
    modes = solve(matrix, wanted)
    expected_n = matrix.exact_n[:12] if wanted.count == 12 else matrix.exact_n[matrix.exact_n < 0.15]
    assert modes.converged
    np.testing.assert_allclose(signed_root(modes.squares_n), expected_n, atol=TOLERANCE / 10)


def test_a_hidden_level_is_found_with_a_metric_too():
    """The kernel of the magnetization pulls one mode of the hidden pairs down to a tenth of their gap."""
    gaps_t, coupling_tt = metal()
    matrix = Dense(np.append(gaps_t, [0.5] * 20), block_diag(coupling_tt, np.zeros((20, 20))))
    of_spins_tt = block_diag(-metal(1)[1] / 5, np.full((20, 20), -0.99 / 20))
    matrix.has_metric = True
    matrix.couple_spins = lambda vectors_vt: vectors_vt @ np.float32(of_spins_tt)
    product_tt = (np.eye(420) + of_spins_tt) @ matrix.apply(np.eye(420, dtype=np.float32))
    exact_n = np.sqrt(np.sort(np.linalg.eigvals(product_tt).real))
    modes = solve(matrix, Wanted(count=12))
    assert modes.converged and exact_n[0] == pytest.approx(0.05, rel=1e-3)
    np.testing.assert_allclose(signed_root(modes.squares_n), exact_n[:12], atol=TOLERANCE / 10)
    np.testing.assert_allclose(modes.amplitudes_nt @ modes.duals_nt.T, np.eye(12), atol=1e-3)


def test_the_iteration_alone_would_miss_that_level(monkeypatch):
    monkeypatch.setattr(davidson, "missed_mode", lambda *_: (None, True))
    assert signed_root(solve(with_hidden_level(0.05, copies=1), Wanted(count=12)).squares_n)[0] > 0.07


def test_too_few_iterations_are_reported_and_their_work_resumes():
    saved, matrix = [], Dense(*metal())
    assert not solve(matrix, Wanted(count=12), 6, on_step=lambda vectors, last: saved.append(vectors())).converged
    afresh, resumed = Dense(*metal()), Dense(*metal())
    assert solve(afresh, Wanted(count=12)).converged and solve(resumed, Wanted(count=12), saved=saved[-1]).converged
    assert resumed.products < afresh.products - 30


def test_nothing_below_the_ceiling():
    modes = solve(Dense(*metal()), Wanted(ceiling=0.01**2))
    assert modes.converged and modes.amplitudes_nt.shape == (0, 400)
