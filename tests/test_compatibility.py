"""What a release promised. `stored/format_N` holds folders as that format was written: never write them again."""

import inspect
import json
import shutil

import numpy as np
import pytest
from ase.units import Bohr, Hartree
from jobs import ROOT, apart, read_reference

import mpi_tddft
from mpi_tddft.settings.reading import TABLES

STORED = sorted((ROOT / "tests" / "stored").glob("format_*"))
RELEASED = json.loads((ROOT / "tests" / "stored" / "interface.json").read_text())


def parameters(name):
    """As [name, kind] or [name, kind, default]."""
    return [
        [one.name, one.kind.name, *([] if one.default is one.empty else [repr(one.default)])]
        for one in inspect.signature(getattr(mpi_tddft, name)).parameters.values()
    ]


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_call_keeps_its_arguments_and_gains_only_optional_ones(name):
    released, present = RELEASED["calls"][name], parameters(name)
    positional = [one for one in released if one[1] == "POSITIONAL_OR_KEYWORD"]
    assert present[: len(positional)] == positional
    assert [one for one in released if one not in present] == []
    assert [one for one in present if one not in released and len(one) < 3] == []


def test_names_and_keys_stay_with_their_defaults():
    assert set(RELEASED["names"]) <= set(mpi_tddft.__all__)
    for table, defaults in RELEASED["keys"].items():
        present = TABLES[table]().model_dump(mode="json")
        assert {key: present[key] for key in defaults} == defaults


@pytest.fixture(params=STORED, ids=lambda folder: folder.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def test_a_stored_result_opens_whole(stored):
    result = mpi_tddft.load(stored / "finished")
    table, alpha_wxx = read_reference(stored / "finished" / "spectrum.csv")
    np.testing.assert_allclose(result.spectrum.alpha_wxx, alpha_wxx, rtol=1e-8)
    assert result.summary == json.loads((stored / "finished" / "summary.json").read_text())
    assert result.job.response == mpi_tddft.load_job(stored / "job.toml").response
    assert result.structure.ghost_c.tolist() == [False, False, True]
    assert list(result.partials) == (stored / "finished" / "partials.csv").read_text().split()[0].split(",")[2:]
    (transitions,), (induced,) = result.maps, result.fields
    assert transitions.weight_ij.sum() == pytest.approx(table["cross_section_A2"][20], rel=1e-3)
    heights_g = induced.spacing_A * np.arange(induced.density_ggg.shape[2])
    dipole = induced.density_ggg.sum(axis=(0, 1)) @ heights_g * induced.spacing_A**3
    assert dipole * Hartree / Bohr**2 == pytest.approx(alpha_wxx[20, 2, 2], rel=0.02)


def test_a_stored_ground_state_gives_the_stored_spectrum(stored):
    expected, state = mpi_tddft.load(stored / "finished"), mpi_tddft.load_ground_state(stored / "finished")
    assert state.total_energy * Hartree == pytest.approx(expected.summary["total_energy_eV"], abs=1e-4)
    assert apart(mpi_tddft.compute_response(state, **dict(expected.job.response)), expected) < 0.01


@pytest.mark.parametrize("name", ["finished", "stopped"])
def test_a_stored_job_resumes(stored, name):
    expected = mpi_tddft.load(stored / "finished")
    resumed = mpi_tddft.run(stored / "job.toml", stored / name)
    assert apart(resumed, expected) < 0.01
    log = (stored / name / "run.log").read_text()
    assert "warning" not in log
    if name == "finished":
        assert "Using the saved ground state" in log and "Resuming from" in log
    else:
        assert resumed.summary["scf_steps"] < expected.summary["scf_steps"]


def test_format_3_keeps_spinors_and_their_states():
    folder = ROOT / "tests" / "stored" / "format_3" / "spinors"
    result, state = mpi_tddft.load(folder), mpi_tddft.load_ground_state(folder)
    assert state.spin_orbit and result.levels.spinors
    again = mpi_tddft.compute_response(state, states={"count": 3}, **dict(result.job.response))
    np.testing.assert_allclose(again.states.energies_n, result.states.energies_n, atol=0.002)
    assert apart(again, result) < 0.01


def test_format_2_keeps_spin_u_and_every_finding():
    folder = ROOT / "tests" / "stored" / "format_2" / "everything"
    result, state = mpi_tddft.load(folder), mpi_tddft.load_ground_state(folder)
    for finding, stem in ((result.levels, "levels"), (result.dichroism, "dichroism"), (result.loss, "loss")):
        written = np.genfromtxt(folder / f"{stem}.csv", delimiter=",", skip_header=1).T
        for column, expected in zip(finding.tables()[stem].values(), written, strict=True):
            if np.isfinite(expected).all():
                np.testing.assert_allclose(column, expected, rtol=1e-6, atol=1e-12)
    assert result.findings_summary()["hot_carriers"] == result.summary["hot_carriers"]
    assert state.channels == 2
    assert [len(species.hubbard) for species in state.species] == [0, 1]
    assert apart(mpi_tddft.compute_response(state, **dict(result.job.response)), result) < 0.01
