import shutil
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import siesta_files as files
from hypothesis import given, settings
from hypothesis import strategies as st
from siesta_files import CERIUM, GHOST, OXYGEN, WATER, make_run, write_run

from mpi_tddft.errors import InputError
from mpi_tddft.siesta.run import read_siesta
from mpi_tddft.siesta.states import check_orthonormal
from mpi_tddft.units import KELVIN_HARTREE

RUN = make_run()
BENT = make_run(positions_cx=WATER * [1.1, 1, 1])
EARLY = replace(RUN, coupling=1.7)


def assert_same(found, run):
    assert (files.state_errors(files.ground_state(found), run) < [5e-8, 3e-7, 2e-7]).all()
    assert found.structure.positions_cx == pytest.approx(run.positions_cx, abs=1e-12)
    assert (found.electrons, found.structure.charge) == (run.electrons, run.charge)
    assert found.temperature == pytest.approx(run.kelvin * KELVIN_HARTREE)


def refused(fdf, cause):
    with pytest.raises(InputError, match=cause):
        read_siesta(fdf)


@pytest.fixture(scope="module")
def rich():
    """A charged molecule with f orbitals and a ghost."""
    positions_cx = [[0, 0, 0], [2.0, 1.5, 2.5], [-2.0, 1.0, 0.5]]
    return make_run((GHOST, CERIUM, OXYGEN), (1, 2, 0), positions_cx, charge=1.0, kelvin=1000.0)


@pytest.mark.parametrize(
    ("wfsx", "hsx"), [("fullBZ.WFSX", 0), ("WFSX", 2), ("selected.WFSX", None), (None, 0), (None, 1), (None, 2)]
)
def test_every_source_of_states(tmp_path, rich, wfsx, hsx, caplog):
    found = read_siesta(write_run(tmp_path / "é run", rich, wfsx, hsx))
    assert_same(found, rich)
    assert list(found.structure.ghost_c) == [False, False, True]
    assert [found.species[kind].number for kind in found.kinds_c] == [58, 8, 1]
    assert set(found.sources) == set((tmp_path / "é run").iterdir())
    vectors_na = files.ground_state(found).vectors_q[0]
    assert np.array_equal(vectors_na[3:5], vectors_na[0:99][3:5])
    assert vectors_na[4:4].shape == (0, 18)
    assert not caplog.text


def test_states_follow_our_harmonics(tmp_path):
    """In a bond along (1, 1, 1), the lowest state has equal p parts that point at the neighbour."""
    run = make_run(kinds_c=(0, 1), positions_cx=[[0, 0, 0], [1, 1, 1]])
    _, y, z, x, neighbour = read_siesta(write_run(tmp_path, run)).states(0, 2)[1]
    assert [y, z] == pytest.approx([x, x])
    assert x * neighbour > 0.05


@pytest.mark.parametrize("options", [{"order": ">"}, {"complex_values": True}])
def test_other_wfsx_layouts(tmp_path, options):
    fdf = write_run(tmp_path, RUN)
    files.write_wfsx(tmp_path / "test.fullBZ.WFSX", RUN, **options)
    assert_same(read_siesta(fdf), RUN)


@pytest.mark.parametrize("options", [{"order": ">"}, {"double": False}])
def test_other_hsx_layouts(tmp_path, options):
    fdf = write_run(tmp_path, RUN, wfsx=None)
    files.write_hsx(tmp_path / "test.HSX", RUN, 2, **options)
    assert_same(read_siesta(fdf), RUN)


@pytest.mark.parametrize("hsx", [0, 1])
def test_a_wrapped_molecule_is_made_whole(tmp_path, hsx):
    assert_same(read_siesta(write_run(tmp_path, RUN, hsx=hsx, written_cx=WATER % 30)), RUN)


def test_missing_output_gives_the_fdf_lines(tmp_path):
    refused(write_run(tmp_path, RUN, wfsx=None), "COOP.Write true\n +SaveHS true")
    files.write_wfsx(tmp_path / "other.WFSX", RUN)
    refused(tmp_path / "input.fdf", "other.WFSX: check SystemLabel")


@pytest.mark.parametrize("name", ["test.fullBZ.WFSX", "test.HSX", "test.XV", "test.EIG", "O.ion.xml"])
@pytest.mark.parametrize("fraction", [0, 0.01, 0.5, 0.85])
def test_empty_and_truncated_files(tmp_path, name, fraction):
    fdf = write_run(tmp_path, RUN, wfsx=None if name.endswith("HSX") else "fullBZ.WFSX", hsx=0)
    data = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[: int(fraction * len(data))])
    refused(fdf, f"{name} is (empty|truncated)")


def test_too_few_states(tmp_path):
    fdf = write_run(tmp_path, RUN, hsx=1)
    files.write_wfsx(tmp_path / "test.fullBZ.WFSX", RUN, states=4)
    refused(fdf, "holds 4 states.*all 6.*remove test.fullBZ.WFSX so that test.HSX is used")


@pytest.mark.parametrize("witness", [{"eig": True}, {"eig": False, "hsx": 0}, {"eig": False, "hsx": 2}])
@pytest.mark.parametrize(
    "other", [BENT, EARLY, make_run(kinds_c=(0, 1), positions_cx=WATER[:2]), make_run(kinds_c=(1, 0, 1))]
)
def test_wfsx_from_another_run(tmp_path, other, witness):
    fdf = write_run(tmp_path, RUN, **witness)
    files.write_wfsx(tmp_path / "test.fullBZ.WFSX", other)
    refused(fdf, "WFSX is from another run")


def test_a_turned_molecule_has_the_same_levels_but_other_states(tmp_path):
    fdf = write_run(tmp_path, RUN, hsx=0)
    files.write_wfsx(tmp_path / "test.fullBZ.WFSX", make_run(positions_cx=WATER[:, [1, 2, 0]]))
    refused(fdf, "WFSX is from another run than test.HSX")


@pytest.mark.parametrize(("name", "stale"), [("test.fullBZ.WFSX", BENT), ("test.HSX", BENT), ("test.HSX", EARLY)])
def test_stale_files_that_are_not_needed(tmp_path, caplog, name, stale):
    fdf = write_run(tmp_path, RUN, wfsx="WFSX")
    files.write_hsx(tmp_path / name, stale, 1) if name.endswith("HSX") else files.write_wfsx(tmp_path / name, stale)
    found = read_siesta(fdf)
    assert_same(found, RUN)
    assert "left over" in caplog.text
    assert tmp_path / name not in found.sources


@pytest.mark.parametrize("version", [0, 1, 2])
def test_hsx_from_before_the_end_of_the_scf(tmp_path, version):
    fdf = write_run(tmp_path, RUN, wfsx=None)
    files.write_hsx(tmp_path / "test.HSX", EARLY, version)
    with pytest.raises(InputError, match="before the SCF ended"):
        files.ground_state(read_siesta(fdf))


@pytest.mark.parametrize("wfsx", ["WFSX", None])
def test_orbitals_from_another_run(tmp_path, wfsx):
    fdf = write_run(tmp_path, RUN, wfsx, hsx=1)
    files.write_ion_xml(tmp_path / "H.test.ion.xml", replace(files.HYDROGEN, shells=((0, 0.4, -0.45, 1.0),)))
    found = read_siesta(fdf)
    with pytest.raises(InputError, match="not orthonormal"):
        check_orthonormal(found) if wfsx else files.ground_state(found)


@pytest.mark.parametrize("wfsx", ["WFSX", None])
@pytest.mark.parametrize("version", [0, 1])
def test_stale_xv(tmp_path, wfsx, version):
    fdf = write_run(tmp_path, RUN, wfsx, version)
    files.write_xv(tmp_path / "test.XV", BENT)
    refused(fdf, "test.XV has another geometry")


@pytest.mark.parametrize("hsx", [None, 0])
def test_a_charge_that_the_run_did_not_have(tmp_path, hsx):
    refused(write_run(tmp_path, RUN, hsx=hsx, extra="NetCharge 1"), "8(.00)? electrons, and input.fdf gives 7")


def test_outputs_show_spin_and_k_points_that_the_fdf_hides(tmp_path):
    fdf = write_run(tmp_path, RUN, wfsx=None, eig=False)
    files.write_hsx(tmp_path / "test.HSX", RUN, 2, k_grid=(1, 1, 4))
    refused(fdf, "HSX is from a periodic run with k-points")
    files.write_eig(tmp_path / "test.EIG", files.polarized(RUN, (0.1, 0, 0)))
    refused(fdf, "EIG is from a spin-polarized run, and the fdf describes an unpolarized one")
    files.write_eig(tmp_path / "test.EIG", RUN, spins=4)
    refused(fdf, "non-collinear")


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"extra": "OccupationFunction MP"}, "uses Fermi-Dirac"),
        ({"extra": "XC.authors PBE"}, "was made for PZ"),
        ({"extra": "ElectronicTemperature 50 K", "hsx": 0}, "made at 300 K"),
        ({"wfsx": None, "hsx": 1, "eig": False}, "finished SCF"),
    ],
)
def test_warnings(tmp_path, caplog, options, warning):
    assert_same(read_siesta(write_run(tmp_path, RUN, **options)), RUN)
    assert warning in caplog.text


@pytest.mark.filterwarnings("error")
def test_a_temperature_next_to_zero_overflows_nothing(tmp_path):
    fdf = write_run(tmp_path, RUN)
    cold = replace(RUN, kelvin=1e-305)
    files.write_hsx(tmp_path / "test.HSX", cold, 0)
    assert read_siesta(fdf).temperature == pytest.approx(0.1 * KELVIN_HARTREE)


def test_states_notice_a_file_that_changes(tmp_path):
    found = read_siesta(write_run(tmp_path, RUN))
    files.write_wfsx(tmp_path / "test.fullBZ.WFSX", RUN, states=2)
    with pytest.raises(InputError, match="changed while"):
        found.states(0, 6)


@pytest.mark.filterwarnings("error")
@settings(max_examples=80)
@given(
    st.sampled_from(["input.fdf", "test.XV", "test.EIG", "test.HSX", "test.WFSX", "O.ion.xml"]),
    st.sampled_from([0, 1, 2]),
    st.integers(0, 2000),
    st.binary(min_size=1, max_size=4) | st.sampled_from([b"-", b"9e9", b"\n", b"\xff\xff\xff\x7f"]),
)
def test_damage_gives_an_input_error_or_finite_states(tmp_path_factory, name, version, place, junk):
    folder = tmp_path_factory.mktemp("damage")
    fdf = write_run(folder, RUN, None if name == "test.HSX" else "WFSX", version)
    data = (folder / name).read_bytes()
    place %= len(data)
    (folder / name).write_bytes(data[:place] + junk + data[place + len(junk) :])
    with suppress(InputError):
        assert np.isfinite(files.ground_state(read_siesta(fdf)).vectors_q[0][0:6]).all()


@pytest.mark.parametrize(
    ("name", "functional", "electrons", "layers"),
    [
        ("ag13_authors/siesta.fdf", "WC", 143, [1, 12, 42]),
        ("S2L2/S2L2.fdf", "WC", 143, [1, 12, 42]),
        ("S4L4/S4L4.fdf", "WC", 1617, [1, 12, 42, 92, 162]),
        ("ag6_pyridine/ag6_pyridine.fdf", "PBE", 96, [17]),
        ("water/water.fdf", "PZ", 8, [3]),
        ("na20_chain/siesta.fdf", "PZ", 20, [20]),
        ("siesta5_h2/h2_hessian.fdf", "PBE", 2, [2]),
    ],
)
def test_reference_runs(reference, caplog, name, functional, electrons, layers):
    found = read_siesta(reference / name)
    assert (found.functional, found.electrons) == (functional, electrons)
    assert list(np.bincount(found.structure.layer_c)[1:]) == layers
    assert not caplog.text


@pytest.mark.parametrize(("name", "limit"), [("S2L2/S2L2.fdf", 2.5e-5), ("water/water.fdf", 1e-6)])
def test_reference_hsx_and_wfsx_give_one_density_matrix(reference, tmp_path, name, limit):
    fdf = reference / name
    shutil.copytree(fdf.parent, tmp_path / "run", ignore=shutil.ignore_patterns("*WFSX", "*.XV", "*.psf"))
    runs = read_siesta(fdf), read_siesta(tmp_path / "run" / fdf.name)
    energies_n, vectors_na = files.user_states(files.ground_state(runs[0]))
    count = 1 + np.diff(energies_n[: int(runs[0].electrons) // 2]).argmax()
    others_n, others_na = files.user_states(files.ground_state(runs[1], symmetric=True))
    others_na = others_na[np.argsort(others_n)[:count]]
    assert np.abs(vectors_na[:count].T @ vectors_na[:count] - others_na.T @ others_na).max() < limit
    assert runs[0].structure.positions_cx == pytest.approx(runs[1].structure.positions_cx, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("unsupported/periodic/h2o_dipole.fdf", "is periodic.*bond across the cell"),
        ("unsupported/spin_orbit/Pt2.fdf", "only without a magnetization.*exchange field of 340 meV"),
        ("ag13_authors/geometry.siesta.fdf", "which siesta.fdf includes"),
    ],
)
def test_refused_references(reference, name, cause):
    refused(reference / name, cause)
