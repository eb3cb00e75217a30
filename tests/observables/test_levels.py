import numpy as np
import pytest
from jobs import call

import mpi_tddft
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
    assert call("plot", tmp_path) == 0 and [path.name for path in tmp_path.glob("*.png")] == ["levels.png"]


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
