"""Each analysis must give back the polarizability that it explains."""

import re
from dataclasses import replace

import numpy as np
import pytest
from ase.io.cube import read_cube
from jobs import SOLVER_TOLERANCE, call
from scipy.ndimage import map_coordinates
from scipy.spatial.transform import Rotation
from siesta_files import SHAPES, make_run, write_run

import mpi_tddft
from mpi_tddft.units import BOHR_A

FAMILIES = "analysis.partials=[layer,occupied_l,product_l,orbital_l,atom,species]"
ROUNDING = 1e-5
"""For identities that hold up to the rounding of single precision."""
SLOW = pytest.mark.slow


@pytest.fixture(scope="module", params=[pytest.param("silver", marks=SLOW), "turned", pytest.param("grid", marks=SLOW)])
def analysed(request, tmp_path_factory):
    """A result with every analysis, its folder, and the index of the energy of its maps and densities."""
    folder = tmp_path_factory.mktemp("analysed")
    if request.param == "silver":
        job, energy, settings = request.getfixturevalue("silver_job"), 3.65, ["response.directions=xz"]
    else:
        run = make_run(*SHAPES["C3v"])
        moved = run.positions_cx @ Rotation.random(random_state=5).as_matrix().T + [2.0, 0.5, -1.0]
        job, energy = write_run(folder / "run", replace(run, positions_cx=moved)), 12.0
        settings = ["response.stop_eV=16", "response.step_eV=0.5", "response.broadening_eV=0.5"]
        settings += ["response.representation=grid"] if request.param == "grid" else []
    settings += [
        FAMILIES,
        "analysis.groups.pair=[1,3]",
        f"analysis.densities_eV=[{energy}]",
        f"analysis.transitions_eV=[{energy}]",
    ]
    result = mpi_tddft.run(job, folder / "out", overrides=settings)
    return result, folder / "out", int(np.abs(result.spectrum.energies_w - energy).argmin())


def test_each_family_adds_up(analysed):
    result, folder, _ = analysed
    table = np.genfromtxt(folder / "partials.csv", delimiter=",", names=True)
    families = ["(ghost_)?layer", "occupied", "atom", "species", "group"]
    families += ["product", "orbital"] if result.job.response.representation == "products" else []
    for family in families:
        columns = [table[name] for name in table.dtype.names if re.match(f"{family}_", name)]
        total_w = table["cross_section_A2"]
        assert np.abs(np.sum(columns, axis=0) - total_w).max() / total_w.max() < ROUNDING


def test_a_group_is_the_sum_of_its_atoms(analysed):
    partials = analysed[0].partials
    error_w = partials["group_pair"] - partials["atom_1"] - partials["atom_3"]
    assert np.abs(error_w).max() / np.abs(partials["group_pair"]).max() < ROUNDING


def test_a_cube_file_holds_the_dipole_and_no_charge(analysed):
    result, folder, index = analysed
    for direction in result.spectrum.directions:
        charge, dipole, size = 0, 0, 0
        for part, unit in (("re", 1), ("im", 1j)):
            with open(next(folder.glob(f"density_*_{direction}_{part}.cube"))) as file:
                cube = read_cube(file)
            steps = cube["spacing"] / BOHR_A
            points = cube["origin"] / BOHR_A + np.moveaxis(np.indices(cube["data"].shape), 0, -1) @ steps
            charges = unit * cube["data"] * np.linalg.det(steps)
            charge, size = charge + charges.sum(), size + np.abs(charges).sum()
            dipole = dipole + np.einsum("ijk,ijkx->x", charges, points)
        expected = result.spectrum.alpha_wxx[index, "xyz".index(direction)]
        assert np.abs(dipole - expected).max() / np.abs(expected).max() < SOLVER_TOLERANCE
        assert abs(charge) / size < ROUNDING


def test_far_away_the_potential_and_the_field_are_those_of_the_dipole(analysed):
    result, _, index = analysed
    induced = result.fields[0]
    centre = np.array(result.summary["partials_origin_A"])
    dipole = result.spectrum.alpha_wxx[index, 0] * BOHR_A**3
    corners = [(1, 1, 1), tuple(np.array(induced.density_ggg.shape) - 2)]
    offsets = [induced.origin_x + induced.spacing_A * np.array(corner) - centre for corner in corners]
    expected = [dipole @ offset / np.linalg.norm(offset) ** 3 for offset in offsets]
    drop = induced.potential_ggg[corners[1]] - induced.potential_ggg[corners[0]]
    assert drop == pytest.approx(expected[1] - expected[0], rel=0.03)
    unit, radius = offsets[0] / np.linalg.norm(offsets[0]), np.linalg.norm(offsets[0])
    field = np.eye(3)[0] + (3 * unit * (unit @ dipole) - dipole) / radius**3
    dipole_field = np.abs(dipole).max() / radius**3
    assert abs(induced.enhancement_ggg[corners[0]] - np.linalg.norm(field)) / dipole_field < 0.3
    moment = 4 * np.pi / 3 * np.sum(induced.profile_r * induced.radii_r**3) * induced.spacing_A
    assert moment * 14.39965 == pytest.approx(dipole[0], rel=0.003)


def test_a_transition_map_sums_to_the_absorption(analysed):
    result, _, index = analysed
    (transitions,) = result.maps
    assert transitions.weight_ij.sum() == pytest.approx(result.spectrum.cross_section_w[index], rel=SOLVER_TOLERANCE)
    electrons = transitions.dos_occupied_i.sum() * np.diff(transitions.occupied_eV_i[:2])[0]
    assert electrons == pytest.approx(143 if len(result.structure.numbers_c) > 4 else 9)
    assert (transitions.leading["empty_eV"] >= transitions.leading["occupied_eV"]).all()


def test_an_unknown_atom_is_refused(tmp_path):
    with pytest.raises(mpi_tddft.InputError, match="names atom 4, but the structure has 3"):
        mpi_tddft.run(write_run(tmp_path, make_run()), overrides=["analysis.groups.tip=[1,4]"])


def test_a_slice_is_a_plane_of_the_cube_and_only_chosen_cubes_are_written(tmp_path):
    run = make_run(*SHAPES["C3v"])
    moved = run.positions_cx @ Rotation.random(random_state=5).as_matrix().T
    job = write_run(tmp_path / "run", replace(run, positions_cx=moved))
    settings = ["response.start_eV=12", "response.stop_eV=12", "response.broadening_eV=1", "response.kernel=none"]
    settings += ["response.directions=y", "analysis.densities_eV=[12]"]
    whole = mpi_tddft.run(job, tmp_path / "whole", overrides=[*settings, "analysis.cubes=enhancement"])
    mpi_tddft.run(job, tmp_path / "plane", overrides=[*settings, "analysis.slice_only=true"])
    assert [path.name for path in tmp_path.glob("*/*.cube")] == ["enhancement_12eV_y.cube"]
    written = sum((tmp_path / "whole" / name).stat().st_size for name in ("enhancement_12eV_y.cube", "result.h5"))
    assert whole.summary["fields"][0]["disk_mb"] == pytest.approx(written / 1e6, abs=0.2)

    (cube,) = whole.fields
    table = np.genfromtxt(tmp_path / "plane" / "slice_12eV_y.csv", delimiter=",", names=True)
    places_xg = (np.array([table[f"{x}_A"] for x in "xyz"]) - cube.origin_x[:, None]) / cube.spacing_A
    for name, values_ggg in (("im_potential", cube.potential_ggg.imag), ("enhancement", cube.enhancement_ggg)):
        expected_g = map_coordinates(values_ggg, places_xg, mode="nearest")
        assert np.abs(table[name] - expected_g).max() < 0.012 * np.abs(expected_g).max()
    assert mpi_tddft.load(tmp_path / "plane").fields[0].cubes == ""
    assert call("plot", tmp_path / "plane", "--kind", "density") == 0
    assert call("plot", tmp_path / "plane", "--kind", "isosurface") == 2
