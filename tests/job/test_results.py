import csv
import json
import resource
import subprocess
import sys
from dataclasses import asdict, replace

import h5py
import numpy as np
import pytest
from ase.io.cube import read_cube
from jobs import ROOT
from synthetic import oscillator_result

from mpi_tddft.commands.plot import chosen_scales, plot_results
from mpi_tddft.errors import InputError
from mpi_tddft.job.folder import MARKER, claim
from mpi_tddft.job.results import FORMAT_VERSION, load, write_result
from mpi_tddft.observables.dichroism import Dichroism
from mpi_tddft.observables.hot_carriers import HotCarriers
from mpi_tddft.observables.levels import Levels
from mpi_tddft.observables.loss import Loss
from mpi_tddft.units import BOHR_A


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder, result = tmp_path_factory.mktemp("results"), oscillator_result()
    write_result(result, folder)
    return result, folder


def test_everything_comes_back(written):
    result, folder = written
    back = load(folder)
    assert back.job.model_dump() == result.job.model_dump()
    assert back.summary == result.summary == json.loads((folder / "summary.json").read_text())
    assert list(back.partials) == list(result.partials)
    np.testing.assert_equal(back.partials, result.partials)
    ours, theirs = ([r.structure, r.spectrum, *r.maps, *r.fields] for r in (back, result))
    np.testing.assert_equal([asdict(item) for item in ours], [asdict(item) for item in theirs])


@pytest.mark.parametrize("unpaired", [None, 0.0, 5.0])
def test_the_spin_of_a_structure_comes_back(written, tmp_path, unpaired):
    moments_c = np.linspace(-1, 1, 55) if unpaired else None
    structure = replace(written[0].structure, unpaired=unpaired, moments_c=moments_c)
    write_result(replace(written[0], structure=structure, spectrum=None, maps=(), fields=()), tmp_path)
    np.testing.assert_equal(asdict(load(tmp_path).structure), asdict(structure))


@pytest.mark.slow
def test_findings_come_back_and_are_drawn(written, tmp_path):
    spectrum = replace(written[0].spectrum, epsilon=2.25)
    energies_w, bell_w, axis_n = spectrum.energies_w, spectrum.cross_section_w, np.linspace(-4, 4, 9)
    parts = {'group_a/"b" $\\x$': axis_n**2, "group_rest": 1 - axis_n**2}
    found = {
        "levels": Levels(axis_n[1:], np.ones(8), np.arange(8) // 4, 0.5, {"Ag_ghost_s": np.ones(8)}),
        "dichroism": Dichroism(energies_w, np.gradient(bell_w), np.zeros(3), 0.1),
        "loss": Loss(energies_w, np.outer(range(1, 10), bell_w), np.outer(axis_n, [1, 1, 0]), np.eye(3)[2], 60.0, 0.4),
        "hot_carriers": (
            HotCarriers(3.4, axis_n, axis_n**0, axis_n**0, parts, parts, dict.fromkeys(parts, 1), 0.5, 1),
        ),
    }
    result = replace(written[0], spectrum=spectrum, partials={}, maps=(), fields=(), **found)
    write_result(result, tmp_path)
    np.testing.assert_equal(*([vars(one) for one in both.findings()] for both in (load(tmp_path), result)))
    np.testing.assert_allclose(spectrum.cross_section_w, written[0].spectrum.cross_section_w / 1.5)
    drawn = [path.stem for path in plot_results([tmp_path], format="svg", scales=chosen_scales("nm", "molar"))]
    assert drawn == ["spectrum", "levels", "dichroism", "loss", "loss_map", "hot_carriers_3.4eV"]
    with claim(tmp_path, "another job", overwrite=True):
        assert [path.name for path in tmp_path.iterdir()] == [MARKER]


def test_a_result_of_format_1_has_no_spin_and_its_zero_is_no_charge_of_its_own():
    result = load(ROOT / "tests/stored/format_1/finished")
    assert result.structure.unpaired is result.structure.moments_c is result.job.structure.own_charge is None


def test_the_table_holds_the_given_components_and_the_cross_section(written):
    table = np.genfromtxt(written[1] / "spectrum.csv", delimiter=",", names=True)
    assert [name[3:] for name in table.dtype.names[2::2]] == ["xx", "xy", "xz", "yx", "zx"]
    wavelength_A = 12398.42 / table["energy_eV"][1:]
    expected = 8 * np.pi**2 / wavelength_A * table["im_xx"][1:] * BOHR_A**3
    np.testing.assert_allclose(table["cross_section_A2"][1:], expected, rtol=1e-6)


def test_the_dipole_of_a_cube_is_alpha(written):
    result, folder = written
    with open(folder / "density_3.4eV_x_im.cube") as file:
        cube = read_cube(file)
    step = cube["spacing"][0, 0] / BOHR_A
    x_g = cube["origin"][0] / BOHR_A + step * np.arange(len(cube["data"]))
    assert cube["data"].sum(axis=(1, 2)) @ x_g * step**3 == pytest.approx(
        result.spectrum.alpha_wxx[68, 0, 0].imag, 1e-3
    )
    real_c = ~result.structure.ghost_c
    np.testing.assert_allclose(cube["atoms"].positions, result.structure.positions_cx[real_c] * BOHR_A, atol=1e-5)


def test_every_file_says_when_it_is_not_converged_and_labels_stay_text(tmp_path):
    result = oscillator_result()
    partials = dict.fromkeys(["=1+1", 'a,"b" $\\x$'], result.spectrum.mean_alpha_w)
    write_result(replace(result, spectrum=replace(result.spectrum, converged=False), partials=partials), tmp_path)
    for path in [*tmp_path.glob("*.csv"), *tmp_path.glob("*.cube")]:
        assert "NOT CONVERGED" in path.read_text().splitlines()[0]
    assert json.loads((tmp_path / "summary.json").read_text())["converged"] is load(tmp_path).converged is False
    assert list(csv.reader((tmp_path / "partials.csv").read_text().splitlines()))[1][2:] == ["'=1+1", 'a,"b" $\\x$']


def test_a_ground_state_alone(written, tmp_path):
    summary = {"forces_eV_A": np.ones((1, 3)), "gap": np.nan}
    write_result(replace(written[0], spectrum=None, partials={}, maps=(), fields=(), summary=summary), tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["result.h5", "summary.json"]
    assert load(tmp_path).summary == {"forces_eV_A": [[1, 1, 1]], "gap": None, "converged": True}


def test_missing_damaged_and_newer_files_are_refused(written, tmp_path):
    path, whole = tmp_path / "result.h5", (written[1] / "result.h5").read_bytes()
    with pytest.raises(InputError, match="does not exist"):
        load(tmp_path)
    middle = len(whole) // 2
    for damaged in (b"", whole[:middle], whole[:middle] + b"garbage!" + whole[middle + 8 :]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            load(tmp_path)
    path.write_bytes(whole)
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(InputError, match="Upgrade"):
        load(tmp_path)


def test_a_write_that_runs_out_of_room_keeps_the_earlier_file(tmp_path):
    (tmp_path / "a.h5").write_text("earlier")
    code = """
import sys
from mpi_tddft.errors import RunError
from mpi_tddft.files import create_hdf5
try:
    with create_hdf5(sys.argv[1], "test", 1) as file:
        file.create_dataset("a", data=range(100_000), fletcher32=True)
except RunError as error:
    print(error)
"""
    done = subprocess.run(
        [sys.executable, "-B", "-c", code, tmp_path / "a.h5"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "Free some disk space" in done.stdout
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
