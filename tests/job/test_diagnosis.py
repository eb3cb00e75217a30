"""A job names what makes its ground state doubtful."""

import json

import ase.io
import numpy as np
import pytest
from ase import Atoms
from jobs import launch

import mpi_tddft
from mpi_tddft.job.closing import closing_summary
from mpi_tddft.job.diagnosis import piece_charges
from mpi_tddft.job.planning import plan_in_words
from mpi_tddft.job.relativity import relativistic_elements, relativity_notes
from mpi_tddft.parallel.team import ALONE
from mpi_tddft.settings.reading import load_job
from mpi_tddft.structure.files import from_atoms
from mpi_tddft.structure.pieces import find_pieces

ROUGH = {"xc": "PZ", "basis": "SZ", "mesh_cutoff_Ry": 40, "energy_shift_meV": 300}
QUICK = [*(f"ground_state.{key}={value}" for key, value in ROUGH.items()), "response.enabled=false"]


def line(tmp_path, symbols, *heights):
    ase.io.write(tmp_path / "a.xyz", Atoms(symbols, [(0, 0, z) for z in heights]))
    return tmp_path / "a.xyz"


@pytest.mark.slow
def test_charge_that_leaks_is_that_which_the_occupations_show(tmp_path):
    path = line(tmp_path, "LiH", 0, 9)
    keys = [*QUICK, "ground_state.temperature_K=3000"]
    assert "in 2 separate pieces: Li and H" in plan_in_words(load_job(path, keys), 1, None)
    summary = mpi_tddft.run(path, tmp_path / "out", overrides=keys).summary
    state = mpi_tddft.load_ground_state(tmp_path / "out")
    # Above lithium's core each atom has one level, and hydrogen's is the fuller.
    moved = np.sort(np.concatenate(state.occupations_q))[1] - 1
    assert piece_charges(state, find_pieces(state.structure), ALONE) == pytest.approx([moved, -moved], abs=1e-5)
    assert summary["fragments"] == {"Li": 1, "H": 1}
    warning = summary["warnings"][-1]
    assert f"Li has +{moved:.2f} and H has -{moved:.2f}" in warning
    assert mpi_tddft.run(path, tmp_path / "out", overrides=keys).summary["warnings"] == summary["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
def test_ranks_agree_on_a_leak_beside_ghosts(tmp_path, ranks):
    keys = [*QUICK, "structure.charge=1", "structure.ghosts=true"]
    done = launch("run", line(tmp_path, "H2", -3, 3), "--output", tmp_path / "out", "--set", *keys, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert "H has +0.50 and H has +0.50" in json.loads((tmp_path / "out/summary.json").read_text())["warnings"][-1]


@pytest.mark.slow
def test_neutral_pieces_do_not_leak_and_a_large_force_is_noted(tmp_path):
    result = mpi_tddft.run(line(tmp_path, "H4", 0, 0.6, 6, 6.9), overrides=QUICK)
    summary = result.summary
    assert (summary["fragments"], summary["warnings"], summary["relativistic"]) == ({"H2": 2}, [], [])
    assert summary["largest_force_eV_A"] == pytest.approx(np.abs(summary["forces_eV_A"]).max())
    assert f"largest force is {summary['largest_force_eV_A']:.1f} eV/Å" in summary["notes"][0]
    assert f"Largest force       {summary['largest_force_eV_A']:.3f}" in closing_summary(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("symbols", "heights", "keys", "causes"),
    [
        ("LiH", (0, 9), [], ["distant pieces Li and H"]),
        ("H3", (0, 0.9, 1.8), [], ["open shell without spin: the number of electrons, 3, is odd"]),
        ("H3", (0, 0.9, 1.8), ["ground_state.spin_polarized=true"], []),
        ("H3", (0, 0.8, 9), ["structure.relax=true"], ["distant pieces H2 and H", "is odd"]),
        ("C", (0,), [], ["C has a partly filled p shell"]),
    ],
)
def test_a_failed_scf_names_its_likely_cause(tmp_path, symbols, heights, keys, causes):
    overrides = [*QUICK, *keys, "ground_state.max_iterations=1", "ground_state.tolerance_eV=1e-12"]
    with pytest.raises(mpi_tddft.ConvergenceError) as failure:
        mpi_tddft.run(line(tmp_path, symbols, *heights), overrides=overrides)
    assert str(failure.value).count("likely cause") == len(causes)
    assert all(cause in str(failure.value) for cause in causes)


@pytest.mark.slow
def test_relativistic_gold_beside_plain_silver(tmp_path):
    path = line(tmp_path, "AuAg", 0, 2.5)
    assert "relativistic for Au and not for Ag" in plan_in_words(load_job(path), 1, None)
    structure = from_atoms(ase.io.read(path))
    assert relativistic_elements(load_job(path), structure) == ["Au"]
    both = load_job(path, ["ground_state.relativistic=true"])
    assert (relativistic_elements(both, structure), relativity_notes(both, structure)) == (["Ag", "Au"], [])


@pytest.mark.parametrize(("run", "element", "expected"), [("Au2_scalar", "Au", ["Au"]), ("S2L2_spin", "Ag", [])])
def test_a_siesta_run_tells_which_elements_are_relativistic(cases, run, element, expected):
    job = load_job({"ground_state": {"siesta": next((cases / run).glob("*.fdf"))}})
    assert relativistic_elements(job, from_atoms(Atoms(element))) == expected
