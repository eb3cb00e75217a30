import numpy as np
import pytest
from jobs import call

import mpi_tddft
from mpi_tddft.grids.sampling import Sampler
from mpi_tddft.orbitals.bessel import gauss
from mpi_tddft.orbitals.harmonics import degrees, solid, sphere_rule
from mpi_tddft.orbitals.two_centre import TwoCentre
from mpi_tddft.units import HARTREE_EV


@pytest.mark.slow
def test_shares_against_a_dense_overlap(water_job, tmp_path):
    assert call("run", water_job, "--output", tmp_path, "--set", "response.enabled=false") == 0
    state, table = mpi_tddft.load_ground_state(water_job.parent / "state"), tmp_path / "levels.csv"
    basis, table = state.orbitals.basis, np.genfromtxt(table, delimiter=",", names=True)
    centres = [
        (basis.radials_y[kind], place_x) for kind, place_x in zip(basis.kinds_c, basis.positions_cx, strict=True)
    ]
    overlap_ab = np.block([[TwoCentre(f, g, "overlap")((y - x)[None])[0] for g, y in centres] for f, x in centres])
    vectors_na = np.vstack(
        [rows[:] @ one.T for rows, one in zip(state.vectors_q, state.orbitals.matrices_q, strict=True)]
    )
    energies_n = np.concatenate(state.energies_q)
    populations_na = (vectors_na * (vectors_na @ overlap_ab))[np.argsort(energies_n)]
    np.testing.assert_allclose(table["energy_eV"], np.sort(energies_n) * HARTREE_EV)
    np.testing.assert_allclose(table["element_O"], populations_na @ (basis.centre_a == 0), atol=3e-4)
    np.testing.assert_allclose(table["l_p"], populations_na @ (basis.l_a == 1), atol=3e-4)
    np.testing.assert_allclose(table["l_s"] + table["l_p"] + table["l_d"], 1, atol=3e-4)
    assert table["occupation"].sum() == pytest.approx(8) and not table["spin"].any()
    assert table["l_p"][3] > 0.95  # the lone pair
    assert call("plot", tmp_path) == 0 and {path.stem for path in tmp_path.glob("*.png")} == {"levels", "shells"}


@pytest.mark.slow
def test_with_spin_each_channel_has_its_rows(tmp_path):
    (tmp_path / "h3.xyz").write_text("3\n\nH 0 0 0\nH 0 0 0.9\nH 0 0 1.8\n")
    job = {"structure": {"file": tmp_path / "h3.xyz"}, "response": {"enabled": False}}
    levels = mpi_tddft.run(
        job | {"ground_state": {"basis": "SZ", "mesh_cutoff_Ry": 40, "unpaired_electrons": 1}}
    ).levels
    assert levels.spin_n.tolist() == [0, 0, 0, 1, 1, 1]
    np.testing.assert_allclose(levels.occupations_n, [1, 1, 0, 1, 0, 0], atol=1e-6)
    np.testing.assert_allclose(levels.shares["H_s"], 1, atol=1e-5)


@pytest.mark.slow
def test_shells_against_a_quadrature_on_spheres(water_job):
    state = mpi_tddft.load_ground_state(water_job.parent / "state")
    shells = mpi_tddft.compute_response(state, enabled=False).levels.shells
    vectors_na = np.vstack(
        [rows[:] @ one.T for rows, one in zip(state.vectors_q, state.orbitals.matrices_q, strict=True)]
    )
    vectors_na = vectors_na[np.argsort(np.concatenate(state.energies_q))[:8]]
    sample, (directions_gx, weights_g) = Sampler(state.orbitals.basis), sphere_rule(47)
    expected_nh = 0
    for radius, weight in zip(*gauss(80, 0, 9), strict=True):
        points_xg = (np.array([8, 1, 1]) @ state.symmetry.positions_cx / 10 + radius * directions_gx).T
        reaching = sample.reaching(points_xg)
        values_ng = vectors_na[:, reaching.functions_a] @ sample(reaching, points_xg)[0]
        expected_nh += weight * radius**2 * (values_ng * weights_g @ solid(6, directions_gx).T) ** 2
    for l, letter in enumerate("SPDFGHI"):
        np.testing.assert_allclose(shells[letter][:8], expected_nh[:, degrees(6) == l].sum(axis=1), atol=3e-3)


@pytest.mark.slow
def test_the_shells_of_a_superatom(tmp_path):
    """The eight electrons of a cube of sodium fill 1S and 1P, and leave 1D and 2S empty."""
    corners = [f"Na {x} {y} {z}" for x in (1, 4.2) for y in (0, 3.2) for z in (0, 3.2)]
    (tmp_path / "cube.xyz").write_text("8\n\n" + "\n".join(corners) + "\n")
    job = {"structure": {"file": tmp_path / "cube.xyz"}, "ground_state": {"basis": "SZP", "mesh_cutoff_Ry": 30}}
    shells = mpi_tddft.run(job | {"response": {"enabled": False}}).levels.shells
    letters = "".join(max(shells, key=lambda letter: shells[letter][n]) for n in range(10))
    assert letters[:4] == "SPPP" and sorted(letters[4:]) == list("DDDDDS")
