"""Cubes and pictures of orbitals and of excited states, and their way through `analyze`."""

import shutil

import numpy as np
import propellers
import pytest
from ase.io.cube import read_cube
from ase.units import Bohr
from jobs import call

import mpi_tddft

pytestmark = pytest.mark.slow


def cube(path):
    """Its values, its points [x, ...] and the volume of one, in atomic units."""
    with open(path) as file:
        found = read_cube(file)
    steps_xx = found["spacing"] / Bohr
    points_gggx = np.moveaxis(np.indices(found["data"].shape), 0, -1) @ steps_xx + found["origin"] / Bohr
    return found["data"], np.moveaxis(points_gggx, -1, 0), np.linalg.det(steps_xx)


def test_cubes_of_a_tilted_molecule_hold_their_dipoles_and_norms(tmp_path_factory, tmp_path):
    state = propellers.saved(tmp_path_factory.getbasetemp(), "D2")
    job = {"ground_state": {"saved": state}, "response": {"enabled": False}, "analysis": {"orbitals": ["homo", "LUMO"]}}
    result = mpi_tddft.run(job | {"states": {"count": 4, "pictures": [1, 2, 3, 4]}}, tmp_path)
    assert np.count_nonzero(result.states.strengths_n > 0.01) >= 2
    for picture, dipole_x in zip(result.state_pictures, result.states.dipoles_nx, strict=True):
        density_ggg, points_xggg, volume = cube(tmp_path / f"state_{picture.state}_density.cube")
        np.testing.assert_allclose(volume * (points_xggg * density_ggg).sum(axis=(1, 2, 3)), dipole_x, atol=3e-3)
        hole_ggg, electron_ggg = (
            cube(tmp_path / f"state_{picture.state}_{one}_1.cube")[0] for one in ("hole", "electron")
        )
        overlaps = [
            volume * np.sum(one * two) for one, two in ((hole_ggg,) * 2, (electron_ggg,) * 2, (hole_ggg, electron_ggg))
        ]
        np.testing.assert_allclose(overlaps, [1, 1, 0], atol=2e-3)
        # The density is nearly the product of the first pair of orbitals, which tests their frame and their signs.
        product_ggg = -hole_ggg * electron_ggg
        cosine = np.sum(product_ggg * density_ggg) / np.linalg.norm(product_ggg) / np.linalg.norm(density_ggg)
        assert cosine > 0.9 * np.sqrt(picture.weights_n[0])
    assert result.states.labels_n["pair_1"][0] == "HOMO -> LUMO"
    for name, side in (("HOMO", "hole"), ("LUMO", "electron")):
        orbital_ggg, _, volume = cube(tmp_path / f"orbital_{name}.cube")
        assert volume * np.sum(orbital_ggg**2) == pytest.approx(1, abs=2e-3)
        assert abs(volume * np.sum(orbital_ggg * cube(tmp_path / f"state_1_{side}_1.cube")[0])) > 0.98
    assert [one.energy_eV for one in result.orbitals] == pytest.approx(
        [result.summary[f"{k}_eV"] for k in ("homo", "lumo")]
    )


def test_with_spin_each_channel_has_its_orbitals(tmp_path):
    (tmp_path / "h3.xyz").write_text("3\n\nH 0 0 0\nH 0 0 0.9\nH 0 0 1.8\n")
    job = {"structure": {"file": tmp_path / "h3.xyz"}, "response": {"enabled": False}}
    job |= {"ground_state": {"basis": "SZ", "mesh_cutoff_Ry": 40, "unpaired_electrons": 1}}
    result = mpi_tddft.run(
        job | {"analysis": {"orbitals": ["HOMO-1", "LUMO"]}, "states": {"count": 1, "pictures": [1]}}
    )
    assert [one.name for one in result.orbitals] == ["HOMO-1_up", "LUMO_up", "LUMO_down"]
    (picture,) = result.state_pictures
    assert {"density", "spin_density"} < set(picture.cubes) and picture.spins_n.tolist() == [1]
    assert result.states.labels_n["pair_1"][0] == "HOMO -> LUMO (down)"


def test_analyze_adds_states_and_orbitals_and_keeps_them(chain_results, tmp_path, capsys):
    folder = shutil.copytree(chain_results, tmp_path / "chain")
    before = mpi_tddft.load(folder)
    assert call("analyze", folder, "--states", "pictures=[1]") == 2
    assert "no states are chosen" in capsys.readouterr().err
    assert call("analyze", folder, "--states", 4, "--orbitals", "HOMO") == 0
    assert call("analyze", folder, "--states", "pictures=[1]", "--orbitals", "LUMO") == 0
    singlets = mpi_tddft.load(folder)
    assert [one.name for one in singlets.orbitals] == ["HOMO", "LUMO"] and len(singlets.states.energies_n) == 4
    np.testing.assert_array_equal(singlets.spectrum.alpha_wxx, before.spectrum.alpha_wxx)
    brightest_eV = singlets.states.energies_n[singlets.states.strengths_n.argmax()]
    assert brightest_eV == pytest.approx(before.summary["peaks"][0]["energy_eV"], abs=0.01)
    # Triplets change the numbers of the states, so the pictures follow.
    assert call("analyze", folder, "--states", "below_eV=2", "triplets=true", "pictures=[2,90]") == 0
    result = mpi_tddft.load(folder)
    assert [one.energy_eV for one in result.state_pictures] == pytest.approx(result.states.energies_n[:2])
    assert result.state_pictures[0].triplet and not (folder / "state_1_density.cube").exists()
    assert "state 90 has no picture" in capsys.readouterr().out
    for kind in ("states", "state", "orbital", "shells", "spectrum"):
        assert call("plot", folder, "--kind", kind, "--axis", "nm") == 0
    assert all((folder / f"{stem}.png").exists() for stem in ("states", "state_2", "orbital_LUMO", "shells"))
    assert call("analyze", folder, "--broadening", 0.2) == 0


def test_the_plan_counts_the_states(capsys):
    megabytes = []
    for count in (10, 1000):
        assert call("plan", "S2L2", "--set", f"states.count={count}", "response.enabled=false") == 0
        text = capsys.readouterr().out
        assert f"the lowest {count:,}" in text
        megabytes += [
            float(line.split()[-2].replace(",", "")) for line in text.splitlines() if line.startswith("states")
        ]
    assert megabytes[1] > megabytes[0] + 100
