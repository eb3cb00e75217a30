"""The block-sparse kernel against plain sums over all pairs of centres and all points, which use no symmetry."""

import sys
from functools import cache, partial

import numpy as np
import pytest
from jobs import ROOT, execute, python_on

from mpi_tddft.grids.sampling import Sampler
from mpi_tddft.kernel import blocks as kernel_blocks
from mpi_tddft.kernel import tiles as kernel_tiles
from mpi_tddft.kernel.local import THIN, kernel_clouds
from mpi_tddft.kernel.pattern import overlap_pattern
from mpi_tddft.kernel.products import GroundDensity, ProductKernel
from mpi_tddft.orbitals.species import Radial, Species
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import ALONE, Team
from mpi_tddft.parallel.threads import use_threads
from mpi_tddft.plan.kernel_costs import count_kernel
from mpi_tddft.products.functions import ProductFunctions
from mpi_tddft.products.settings import Accuracy
from mpi_tddft.structure.model import Structure
from mpi_tddft.symmetry.point_group import find_symmetry, no_symmetry
from mpi_tddft.xc.derivatives import first_derivatives, kernel_forms
from mpi_tddft.xc.functionals import functional


def bump(l, cutoff):
    radii = np.linspace(0, cutoff, 400)
    shape = (1 - (radii / cutoff) ** 2) ** 4
    return Radial(l, cutoff, shape / np.sqrt(np.trapezoid((shape * radii ** (l + 1)) ** 2, radii)))


ATOM = Species("A", 47, False, 3.0, (bump(0, 5.0), bump(1, 5.0), bump(2, 3.0)), (1.0, 0.0, 2.0), core=bump(0, 1.5))
GHOST = Species("G", 47, True, 0.0, (bump(0, 4.5),), (0.0,))
# Long enough for pairs that overlap wholly, in part and not at all. Centres lie on no, one and three mirrors.
ROD = [[0, 0, 0], [4, 0, 0], [-4, 0, 0], *([x, y, 0] for x in (7.5, -7.5) for y in (2, -2)), [11, 0, 0], [-11, 0, 0]]
SHAPES = {
    "D2h": (ROD, [0] * 7 + [1] * 2),
    "C1": ([[0, 0, 0], [3.5, 1, 0.5], [7, -0.5, 1.5], [11, 1, 0], [1, 3, 1]], [0, 0, 0, 0, 1]),
    "atom": ([[0, 0, 0]], [0]),
}


@cache
def particle(shape, symmetric=True):
    """The system and its product functions. Both versions lie in the same frame."""
    positions, kinds = np.array(SHAPES[shape][0], float), np.array(SHAPES[shape][1])
    structure = Structure(np.full(len(kinds), 47), positions, kinds == 1, np.ones(len(kinds), int))
    symmetry = find_symmetry(positions, kinds)
    species = (ATOM, GHOST)[: kinds.max() + 1]
    system = System(structure, species, kinds, symmetry if symmetric else no_symmetry(symmetry.positions_cx))
    return system, ProductFunctions(system, Accuracy(xc_order=11))


def occupations(system, shares):
    """[channel, orbital]. A channel has one share of the s electrons and another of the d electrons."""
    basis = system.orbitals.basis
    filled = (system.kinds_c == 0)[basis.centre_a]
    return np.array([filled * np.choose(basis.l_a, [s, 0, 0.4 * d]) for s, d in shares])


def kernel_of(shape, irrep, shares=((1, 1),), xc=None, coulomb=True, team=ALONE):
    system, functions = particle(shape)
    pairs, starts = system.pairs, system.orbitals.basis.start_c
    matrices = np.zeros((len(shares), pairs.size), np.float32)
    for matrix, filled in zip(matrices, occupations(system, shares), strict=True):
        for p in np.flatnonzero(pairs.distance_p == 0):
            own = filled[starts[pairs.first_p[p]] : starts[pairs.first_p[p] + 1]]
            matrix[pairs.start_p[p] : pairs.start_p[p + 1]] = pairs.copies_p[p] * np.diag(own).ravel()
    kernel = ProductKernel(functions, GroundDensity(system, len(shares), lambda: matrices), irrep, team)
    if coulomb:
        kernel.add_coulomb()
    if xc:
        kernel.add_local(partial(kernel_forms, functional(xc)), functional(xc).gradient)
    return kernel


def applied(kernel, density_vum):
    return kernel.apply(density_vum.reshape(len(density_vum), -1)).reshape(density_vum.shape)


def densities(shape, irrep, channels=1, count=3):
    size = particle(shape)[1].adapted.sizes_q[irrep]
    return np.random.default_rng(1).standard_normal((count, channels, size)).astype(np.float32)


def whole_matrix(kernel, shape, irrep, channels=1):
    size = channels * particle(shape)[1].adapted.sizes_q[irrep]
    return kernel.apply(np.eye(size, dtype=np.float32))


def plain_local(shape, irrep, shares, xc, density_vum):
    """The potentials, point by point over all space."""
    (system, functions), xc = particle(shape, False), functional(xc)
    unfolding = particle(shape)[1].adapted.matrices_q[irrep].toarray()
    potential_vum = np.zeros(density_vum.shape)

    def sampled(sample, points):
        reaching = sample.reaching(points)
        values = np.zeros((4 if xc.gradient else 1, sample.basis.size, points.shape[1]))
        values[:, reaching.functions_a] = sample(reaching, points, xc.gradient)
        return values

    orbitals, cores, products = map(Sampler, (system.orbitals.basis, system.cores, functions.basis))
    for points, weights in kernel_clouds(system, functions, ALONE):
        values = sampled(orbitals, points)
        ground = np.einsum("ua,xag->uxg", occupations(system, shares), values * values[0])
        ground[:, 1:] *= 2
        ground += np.sqrt(4 * np.pi) * sampled(cores, points).sum(axis=1) / len(shares)
        dense = ground[:, :1] > THIN / len(shares)
        values = sampled(products, points)[None]
        change = ((density_vum @ unfolding.T)[:, None] @ values).transpose(0, 2, 1, 3) * dense
        response = np.einsum("guxsy,vsyg->vuxg", kernel_forms(xc, ground), change) * dense * weights
        potential_vum += np.tensordot(response, values[0], ([2, 3], [0, 2])) @ unfolding
    return potential_vum


def apart(found, right):
    return np.abs(found - right).max() / np.abs(right).max()


@pytest.mark.parametrize(("shape", "irrep"), [("C1", 0), ("D2h", 0), ("D2h", 3), ("D2h", 7), ("atom", 1)])
def test_near_and_far_parts_add_up_to_the_coulomb_tables(shape, irrep):
    """Where functions do not overlap, the tables' highest wavenumber leaves them 1.6e-5 from the multipoles' value."""
    functions = particle(shape)[1]
    centres = list(zip(functions.basis.kinds_c, functions.basis.positions_cx, strict=True))
    table = cache(functions.coulomb)
    dense = np.block([[table(a, b)((to - at)[None])[0] for b, to in centres] for a, at in centres])
    unfolding = functions.adapted.matrices_q[irrep]
    assert apart(whole_matrix(kernel_of(shape, irrep), shape, irrep), unfolding.T @ dense @ unfolding) < 5e-5


def test_the_near_part_grows_as_the_length_of_a_chain():
    def stored(count):
        positions, kinds = np.outer(np.arange(count), [4.0, 0, 0]), np.zeros(count, int)
        structure = Structure(np.full(count, 47), positions, kinds == 1, kinds + 1)
        functions = ProductFunctions(System(structure, (ATOM,), kinds, no_symmetry(positions)), Accuracy())
        return overlap_pattern(functions.adapted, 0, 1).areas.sum()

    short, middle, long = map(stored, (10, 20, 30))
    assert long - middle == middle - short


@pytest.mark.parametrize(
    ("shape", "irrep", "xc", "shares"),
    [
        ("C1", 0, "PZ", [(1, 1)]),
        ("D2h", 3, "PBE", [(1, 1)]),
        ("C1", 0, "PBE", [(0.9, 0.4), (0.1, 0.6)]),
        ("atom", 1, "PBE", [(1, 0), (0, 0)]),  # beyond the core, down has no density at all
    ],
)
def test_a_local_kernel_is_the_sum_over_points(shape, irrep, xc, shares, monkeypatch):
    density = densities(shape, irrep, len(shares))
    right = plain_local(shape, irrep, shares, xc, density)
    monkeypatch.setattr(kernel_tiles, "_STEP", 8)  # or so few functions would make no staircase
    assert apart(applied(kernel_of(shape, irrep, shares, xc, coulomb=False), density), right) < 3e-6
    monkeypatch.setattr(kernel_tiles, "NEGLIGIBLE", 0.0)
    assert apart(applied(kernel_of(shape, irrep, shares, xc, coulomb=False), density), right) < 6e-7


def test_the_kernel_with_spin_is_symmetric():
    matrix = whole_matrix(kernel_of("D2h", 3, [(0.9, 0.4), (0.1, 0.6)], "PBE"), "D2h", 3, 2)
    assert apart(matrix, matrix.T) < 2e-7


@pytest.mark.parametrize("xc", ["PZ", "PBE"])
def test_two_equal_channels_act_as_one(xc, monkeypatch):
    monkeypatch.setattr(kernel_tiles, "NEGLIGIBLE", 0.0)
    density = densities("D2h", 3)
    halves = applied(kernel_of("D2h", 3, [(0.5, 0.5)] * 2, xc), np.repeat(density / 2, 2, axis=1))
    assert apart(halves, applied(kernel_of("D2h", 3, xc=xc), density)) < 7e-7


@pytest.mark.parametrize("name", ["PZ", "PBE", "WC", "BLYP"])
@pytest.mark.parametrize("channels", [1, 2])
def test_the_forms_are_the_derivatives_of_the_potentials(name, channels):
    xc, random = functional(name), np.random.default_rng(2)
    scale = 10.0 ** random.uniform(-4, 0, 50) * random.uniform(0.1, 1, (channels, 1, 50))
    density, change = scale * random.standard_normal((2, channels, 4 if xc.gradient else 1, 50))
    density[:, 0] = scale[:, 0]
    more, less = (first_derivatives(xc, density + step * change)[1] for step in (1e-5, -1e-5))
    assert apart(np.einsum("guxvy,vyg->uxg", kernel_forms(xc, density), change), (more - less) / 2e-5) < 2e-9


@pytest.mark.parametrize("name", ["PZ", "PBE", "BLYP"])
def test_an_empty_channel_drops_out_and_the_other_keeps_its_limit(name):
    xc = functional(name)
    density = np.zeros((2, 4 if xc.gradient else 1, 3))
    density[0] = [1e-4, 1e-2, 0.3]
    density[1, 0] = [0.0, -1e-9, 1e-30]  # what rounding leaves of nothing
    forms = kernel_forms(xc, density)
    assert not forms[:, 1].any() and not forms[:, :, :, 1].any()
    density[1] = 1e-7 * density[0]
    assert apart(forms[:, 0, :, 0], kernel_forms(xc, density)[:, 0, :, 0]) < 1e-5


@pytest.mark.parametrize(("shape", "irrep", "channels"), [("C1", 0, 1), ("D2h", 3, 2)])
def test_the_plan_counts_the_bytes_that_are_stored(shape, irrep, channels):
    planned = count_kernel(*particle(shape), {irrep}, channels, functional("PZ"))[irrep]
    assert planned.stored_bytes == kernel_of(shape, irrep, [(1, 1)] * channels).nbytes
    points = sum(len(weights) for _, weights in kernel_clouds(*particle(shape), ALONE))
    assert planned.quadrature.points == pytest.approx(points, rel=0.2)


CASES = [("C1", 0, [(1, 1)]), ("D2h", 3, [(0.9, 0.4), (0.1, 0.6)]), ("atom", 1, [(1, 1)])]


def test_threads_change_nothing(monkeypatch):
    density = densities("C1", 0)
    right = applied(kernel_of("C1", 0, xc="PZ"), density)
    monkeypatch.setattr(kernel_blocks, "_JOB", 20)
    with use_threads(3):
        assert apart(applied(kernel_of("C1", 0, xc="PZ"), density), right) < 1e-6


@pytest.mark.parametrize("ranks", [3])
def test_ranks_share_the_kernel_and_give_the_serial_result(ranks, tmp_path):
    """The atom leaves two ranks without functions."""
    line = [*python_on(ranks), "-m", "mpi4py", __file__, str(tmp_path / "found.npz")]
    done = execute(line, {"PYTHONPATH": f"{ROOT}:{ROOT / 'tests'}"})
    assert done.returncode == 0, done.stderr
    found = np.load(tmp_path / "found.npz")
    for shape, irrep, shares in CASES:
        kernel = kernel_of(shape, irrep, shares, "PBE")
        assert apart(found[shape], applied(kernel, densities(shape, irrep, len(shares)))) < 1e-6
        assert found[f"{shape}_bytes"].sum() == kernel.nbytes
    assert found["C1_bytes"].max() < 0.5 * found["C1_bytes"].sum()  # its largest block is a quarter of all


if __name__ == "__main__":
    from mpi4py import MPI

    team, found = Team(MPI.COMM_WORLD), {}
    for shape, irrep, shares in CASES:
        kernel = kernel_of(shape, irrep, shares, "PBE", team=team)
        own = slice(*particle(shape)[1].row_bounds(irrep, team.size)[team.rank : team.rank + 2])
        found[shape] = team.join(applied(kernel, densities(shape, irrep, len(shares))[:, :, own]).T).T
        found[f"{shape}_bytes"] = team.collect(kernel.nbytes)
    if team.rank == 0:
        np.savez(sys.argv[1], **found)
