"""The built-in ground state and its spectrum against SIESTA runs of the same geometries. `-s` prints the figures."""

import re
import subprocess
import sys

import numpy as np
import pytest
from jobs import SOLVER_TOLERANCE

import mpi_tddft
from mpi_tddft.ground_state.storage import load_ground_state
from mpi_tddft.observables.peaks import peak_summary
from mpi_tddft.observables.spectrum import Spectrum
from mpi_tddft.siesta.run import read_siesta
from mpi_tddft.structure.files import write_structure
from mpi_tddft.units import HARTREE_EV

# Each limit in this file is about three times the error that docs/validation.md gives, in the same units.
SILVER_LIMITS = {
    "S2L2": {"occupied": 4.5, "empty": 4.5, "spectrum": 1.3, "forces": 0.025},
    "S3L3": {"occupied": 7, "empty": 25, "spectrum": 0.5, "forces": 0.04},
    "S4L4": {"occupied": 5.5, "empty": 21, "spectrum": 0.6, "forces": 0.05},
}


def run_like(folder, tmp_path, ground_state, response):
    """Our run of the reference's atoms and ghosts."""
    write_structure(tmp_path / "atoms.xyz", read_siesta(folder / f"{folder.name}.fdf").structure)
    job = {"structure": {"file": tmp_path / "atoms.xyz"}, "ground_state": ground_state, "response": response}
    return mpi_tddft.run(job | {"analysis": {"partials": []}}, tmp_path / "out")


def level_errors(folder, output, from_homo=False):
    """The largest errors in meV of the occupied levels, and of the empty ones up to 5 eV."""
    words = (folder / f"{folder.name}.EIG").read_text().split()
    theirs_n = np.array(words[5:], float) - float(words[0])
    state = load_ground_state(output / "ground_state.h5")
    ours_n = (np.sort(np.concatenate(state.energies_q)) - state.fermi_level) * HARTREE_EV
    filled = np.count_nonzero(theirs_n < 0)
    if from_homo:
        ours_n, theirs_n = ours_n - ours_n[filled - 1], theirs_n - theirs_n[filled - 1]
    errors_n = 1000 * np.abs(ours_n - theirs_n)[theirs_n < 5]
    return errors_n[:filled].max(), errors_n[filled:].max()


def force_error(folder, result, centres=slice(None)):
    """The longest difference of two force vectors, in eV/Å."""
    theirs_cx = np.loadtxt(folder / f"{folder.name}.FA", skiprows=1)[:, 1:]
    return np.linalg.norm(result.summary["forces_eV_A"] - theirs_cx, axis=1)[centres].max()


def spectrum_errors(spectrum, output):
    """In per cent: the smoothed spectrum and α(0), by the references' own scorer."""
    command = [sys.executable, spectrum.parents[2] / "compare.py", output / "spectrum.csv", spectrum, "--smooth", "0.3"]
    scored = subprocess.run(command, capture_output=True, text=True)
    assert not scored.stderr
    return [float(figure) for figure in re.findall(r"([\d.]+)%", scored.stdout)]


def plasmon_error(spectrum, result):
    table = np.genfromtxt(spectrum, delimiter=",", names=True)
    alpha_wxx = (table["re_xx"] + 1j * table["im_xx"])[:, None, None] * np.eye(3)
    theirs = Spectrum(table["energy_eV"], alpha_wxx, "xyz", 0.08, True)
    found = peak_summary(theirs, result.structure, (1.0, 5.0), (5.0, 8.0))
    return abs(result.summary["plasmon_eV"] - found["plasmon_eV"])


def check(title, figures):
    """`figures` maps a name to an error and its limit."""
    print(f"\n{title}:", "; ".join(f"{name} {error:.3g} (limit {limit})" for name, (error, limit) in figures.items()))
    assert not {name: error for name, (error, limit) in figures.items() if not error <= limit}


@pytest.mark.parametrize(
    ("label", "pseudopotential"), [("S2L2", "psf"), ("S2L2", "generated"), ("S3L3", "psf"), ("S4L4", "generated")]
)
def test_silver_particles(reference, tmp_path, label, pseudopotential):
    limits = SILVER_LIMITS[label]
    folder, spectrum = reference / label, reference / label / "spectrum.WC.csv"
    ground_state = {"pseudopotentials": {"Ag": folder / "Ag.psf"}} if pseudopotential == "psf" else {}
    result = run_like(folder, tmp_path, ground_state, {})
    occupied, empty = level_errors(folder, tmp_path / "out")
    smoothed, static = spectrum_errors(spectrum, tmp_path / "out")
    assert result.converged
    check(
        f"{label}, {pseudopotential}",
        {
            "occupied levels, meV": (occupied, limits["occupied"]),
            "empty levels, meV": (empty, limits["empty"]),
            "plasmon, meV": (1000 * plasmon_error(spectrum, result), 1),
            "α(0), %": (static, 100 * SOLVER_TOLERANCE),
            "smoothed spectrum, %": (smoothed, limits["spectrum"]),
            "forces, eV/Å": (force_error(folder, result), limits["forces"]),
        },
    )


def test_ag13_from_its_geometry_has_the_polarizability_of_siestas(silver_job):
    """Two figures of the reference S2L2, in bohr³, so that this needs no ../shared: α at rest and at the plasmon."""
    window = "response.stop_eV=3.65", "response.step_eV=3.65", "analysis.partials=[]"
    static, resonant = mpi_tddft.run(silver_job, overrides=window).spectrum.mean_alpha_w
    assert static == pytest.approx(528.284, rel=SOLVER_TOLERANCE)
    assert resonant == pytest.approx(complex(11.1707, 4046.18), rel=0.006)


def test_ion_files_of_atoms_and_ghosts(reference, tmp_path):
    folder = reference / "S2L2"
    files = {"Ag": folder / "Ag.ion.xml", "Ag.ghost": folder / "Ags.ion.xml"}
    result = run_like(folder, tmp_path, {"ion_files": files}, {"enabled": False})
    occupied, empty = level_errors(folder, tmp_path / "out")
    check(
        "S2L2, ion files",
        {
            "occupied levels, meV": (occupied, 2),
            "empty levels, meV": (empty, 2),
            "forces, eV/Å": (force_error(folder, result), 0.02),
        },
    )


def test_pyridine_on_silver(reference, tmp_path):
    """At 150 Ry each program's grid puts up to 0.10 eV/Å on the nitrogen, so that bounds their difference of 0.066."""
    folder = reference / "ag6_pyridine"
    output = tmp_path / "out"
    files = {element: folder / f"{element}.psf" for element in ("Ag", "C", "N", "H")}
    result = run_like(folder, tmp_path, {"xc": "PBE", "pseudopotentials": files}, {})
    nitrogen_c = result.structure.numbers_c == 7
    occupied, empty = level_errors(folder, output, from_homo=True)
    smoothed, static = spectrum_errors(folder / "spectrum.PBE.csv", output)
    assert result.converged
    check(
        "ag6_pyridine",
        {
            "occupied levels, meV": (occupied, 80),
            "empty levels, meV": (empty, 80),
            "α(0), %": (static, 1),
            "smoothed spectrum, %": (smoothed, 1.3),
            "forces but on N, eV/Å": (force_error(folder, result, ~nitrogen_c), 0.05),
            "force on N, eV/Å": (force_error(folder, result, nitrogen_c), 0.10),
        },
    )
