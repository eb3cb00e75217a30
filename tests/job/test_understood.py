"""A job computes the system that its input means, says which that is, and keeps its warnings."""

import json
import logging

import numpy as np
import pytest
from ase import Atoms
from jobs import launch

import mpi_tddft
from mpi_tddft import cli
from mpi_tddft.errors import InputError
from mpi_tddft.job.facts import hill_formula
from mpi_tddft.job.identity import _fingerprint, ground_state_identity
from mpi_tddft.job.source import job_structure
from mpi_tddft.settings.reading import default_name, load_job
from mpi_tddft.structure.files import from_atoms
from mpi_tddft.units import BOHR_A, HARTREE_EV

ROWS = "H 0.0 0.0 0.0\nH 0.0 0.0 0.9\n"
ROUGH = {"xc": "PZ", "basis": "SZ", "mesh_cutoff_Ry": 40, "energy_shift_meV": 300}
QUICK = [*(f"ground_state.{key}={value}" for key, value in ROUGH.items()), "response.enabled=false"]
FDF = """SystemLabel dimer
NetCharge 1
Spin polarized
Spin.Fix true
Spin.Total 1
AtomicCoordinatesFormat Ang
%block ChemicalSpeciesLabel
1 11 sodium
2 -11 floating
%endblock ChemicalSpeciesLabel
%block AtomicCoordinatesAndAtomicSpecies < rows.txt
"""


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize(("symbols", "formula"), [("ClH3CAg", "CH3AgCl"), ("HAg", "AgH"), ("OH2", "H2O")])
def test_the_formula_has_hills_order_and_no_ghosts(symbols, formula):
    atoms = Atoms(symbols)
    atoms.positions[:, 0] = 2.5 * np.arange(len(atoms))
    assert hill_formula(from_atoms(mpi_tddft.add_ghosts(atoms))) == formula


@pytest.mark.slow
def test_the_screen_the_plan_the_log_and_the_summary_say_what_was_understood(tmp_path, capsys):
    path = written(tmp_path, "ion.gjf", f"# HF\n\nt\n\n1 2\n{ROWS}")
    texts = []
    for command in (["plan", str(path)], ["run", str(path), "--output", str(tmp_path / "out")]):
        assert cli.main([*command, "--set", *QUICK, "ground_state.spin_polarized=false"]) == 0
        texts.append(capsys.readouterr().out)
    for text in (*texts, (tmp_path / "out/run.log").read_text()):
        assert "H2, charge +1 (from ion.gjf), 1 valence electron" in text
        assert "is odd" in text
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert [summary[key] for key in ("formula", "charge", "charge_source", "electrons")] == ["H2", 1, "ion.gjf", 1]
    assert "1 level(s) are partly filled" in summary["notes"][0]
    assert summary["homo_eV"] == summary["lumo_eV"] == pytest.approx(summary["fermi_level_eV"], abs=1e-6)

    polarized = mpi_tddft.run(path, overrides=QUICK).summary  # the file states a doublet
    assert (summary["unpaired_electrons"], polarized["unpaired_electrons"]) == (0, 1)
    assert not any("no spin" in note for note in polarized["notes"])
    assert polarized["homo_eV"] < summary["homo_eV"] < polarized["lumo_eV"]

    neutral = mpi_tddft.run(path, tmp_path / "neutral", overrides=[*QUICK, "structure.charge=0"]).summary
    assert [neutral[key] for key in ("charge_source", "electrons")] == ["structure.charge", 2]
    assert not any("no spin" in note for note in neutral["notes"])
    levels = np.sort(np.concatenate(mpi_tddft.load_ground_state(tmp_path / "neutral").energies_q)) * HARTREE_EV
    assert [neutral["homo_eV"], neutral["lumo_eV"]] == list(levels)

    atoms = Atoms("H2", [(0, 0, -0.45), (0, 0, 0.45)], charges=[1, 0], calculator=mpi_tddft.Calculator(**ROUGH))
    assert atoms.calc.get_ground_state(atoms).electrons == 1
    atoms.calc.set(charge=0)
    assert atoms.calc.get_ground_state(atoms).electrons == 2


@pytest.mark.slow
def test_warnings_stay_with_the_result_and_with_its_ground_state(tmp_path, capsys, monkeypatch):
    from mpi_tddft.job.engine import Engine

    def solve(*arguments, solve=Engine.solve):
        logging.getLogger("mpi_tddft").warning("of the %s", "SCF")
        return solve(*arguments)

    monkeypatch.setattr(Engine, "solve", solve)
    path = written(tmp_path, "a.xyz", f"2\nH2+\n{ROWS}")
    assert cli.main(["run", str(path), "--output", str(tmp_path / "out"), "--set", *QUICK]) == 0
    warnings = mpi_tddft.load(tmp_path / "out").summary["warnings"]
    assert len(warnings) == 2 and "suggests a charge" in warnings[0] and warnings[1] == "of the SCF"
    assert capsys.readouterr().out.endswith("".join(f"Warning: {warning}\n" for warning in warnings))

    monkeypatch.setattr(logging.getLogger("mpi_tddft"), "disabled", True)
    assert mpi_tddft.run(path, tmp_path / "out", overrides=QUICK).summary["warnings"] == warnings
    reuse = {"ground_state": {"saved": tmp_path / "out"}, "response": {"enabled": False}}
    assert mpi_tddft.run(reuse).summary["warnings"] == warnings
    settled = mpi_tddft.run(path, tmp_path / "out", overrides=[*QUICK, "structure.charge=0"])
    assert settled.summary["warnings"] == ["of the SCF"]


@pytest.mark.slow
def test_a_warning_of_any_rank_is_kept_once(tmp_path):
    prelude = """
from mpi_tddft.job import pipeline
original = pipeline.prepare
def prepare(source, team, *rest):
    pipeline.log.warning("of all ranks")
    pipeline.log.warning("of rank %d", team.rank)
    return original(source, team, *rest)
pipeline.prepare = prepare
"""
    path = written(tmp_path, "a.xyz", f"2\n\n{ROWS}")
    done = launch("run", path, "--output", tmp_path / "out", "--set", *QUICK, ranks=2, prelude=prelude)
    assert done.returncode == 0, done.stderr
    assert mpi_tddft.load(tmp_path / "out").summary["warnings"] == ["of all ranks", "of rank 0", "of rank 1"]
    assert done.stdout.count("Warning: of rank 1") == done.stdout.count("System ") == 1


@pytest.mark.parametrize(
    ("name", "text", "as_released"),
    [
        ("plain.xyz", f"2\n\n{ROWS}", (True, True)),
        ("key.xyz", f"2\ncharge=1\n{ROWS}", (True, False)),
        ("spaced.xyz", f"2\ncharge = 1\n{ROWS}", (False, True)),
        ("ghost.xyz", "2\n\nH 0 0 0\nH_ghost 0 0 1\n", (False, False)),
        ("neutral.gjf", f"# HF\n\nt\n\n0 1\n{ROWS}", (True, True)),
        ("ion.gjf", f"# HF\n\nt\n\n1 2\n{ROWS}", (False, True)),
        ("gold.gro", "t\n1\n    1MOL     AU    1   1.500   1.500   1.500\n3 3 3\n", (False, False)),
    ],
)
def test_a_fingerprint_changes_exactly_if_the_system_does(tmp_path, name, text, as_released):
    """Without the key `charge`, and with zero. Format 1 hashed the file alone, and took it at face value."""
    path = written(tmp_path, name, text)
    jobs = load_job(path), load_job(path, ["structure.charge=0"])
    identities = [ground_state_identity(job, ()) for job in jobs]
    assert tuple(identity == _fingerprint({"file": path}, {}, []) for identity in identities) == as_released
    assert (identities[0] == identities[1]) == (job_structure(jobs[0]).charge == 0)
    for job, identity in zip(jobs, identities, strict=True):
        assert ground_state_identity(load_job(job.model_dump(mode="json")), ()) == identity


def test_types_are_named_on_the_command_line_or_in_a_mapping(tmp_path):
    path = written(tmp_path, "a.xyz", "2\nAtoms. Timestep: 0\n1 0 0 0\n1 0 0 2.6\n")
    silver, gold = (
        load_job(path, ["structure.elements.1=ag"]),
        load_job({"structure": {"file": path, "elements": {1: "Au"}}}),
    )
    assert [hill_formula(job_structure(job)) for job in (silver, gold)] == ["Ag2", "Au2"]
    assert ground_state_identity(silver, ()) != ground_state_identity(gold, ())
    with pytest.raises(InputError, match="no effect"):
        load_job("S2L2", ["structure.elements.1=Ag"])


def test_an_fdf_without_outputs_is_a_geometry(tmp_path, caplog):
    written(tmp_path, "rows.txt", "0 0 0 1\n0 0 3 1\n0 3 0 2\n")
    path = written(tmp_path, "dimer.fdf", FDF)
    job = load_job(path, ["ground_state.xc=PBE"])
    structure, identity = job_structure(job), ground_state_identity(job, ())
    assert (hill_formula(structure), structure.charge, structure.unpaired) == ("Na2", 1, 1)
    assert (list(structure.ghost_c), default_name(path), caplog.text) == ([False, False, True], "dimer", "")
    assert structure.positions_cx[1, 2] * BOHR_A == pytest.approx(3)
    written(tmp_path, "rows.txt", "0 0 0 1\n0 0 3.1 1\n0 3 0 2\n")
    assert ground_state_identity(job, ()) != identity

    written(tmp_path, "dimer.fdf", FDF.replace("Spin polarized", "XC.Functional GGA"))
    written(tmp_path, "dimer.EIG", "")
    with pytest.raises(InputError, match="SaveHS"):
        mpi_tddft.run(path)
    assert job_structure(load_job({"structure": {"file": path}})).unpaired is None
    assert "other settings" in caplog.text
