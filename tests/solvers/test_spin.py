"""The response of spin-polarized ground states. `-s` prints the figures."""

import numpy as np
import pytest
from ase import Atoms
from ase.io import write
from ase.units import Bohr, Hartree
from jobs import SOLVER_TOLERANCE, apart, distance, fdf_of, partials_apart, read_reference, run_jobs

import mpi_tddft

pytestmark = pytest.mark.slow

OXYGEN = Atoms("O2", [(0, 0, 0.61), (0, 0, -0.61)])
SILVER = Atoms("Ag3", [(0, 0, 0), (0, 0, 2.65), (0, 0, -2.65)])
WINDOW = ["response.stop_eV=16", "response.step_eV=0.2", "response.broadening_eV=0.3"]
ANALYSES = ["analysis.densities_eV=[9]", "analysis.transitions_eV=[9]", "analysis.cube_spacing_A=0.4"]


@pytest.mark.parametrize(("atoms", "unpaired", "field"), [(OXYGEN, 2, 0.8), (SILVER, 1, 0.13)], ids=["O2", "Ag3"])
@pytest.mark.parametrize("xc", ["PZ", "PBE"])
def test_static_polarizability_against_a_finite_field(atoms, unpaired, field, xc):
    """The energy falls by α F² / 2. The response keeps each level's filling, and so does a fixed moment with a gap."""
    keys = {
        "xc": xc,
        "unpaired_electrons": unpaired,
        "tolerance_eV": 1e-4,
        "temperature_K": 100,
        "energy_shift_meV": 200,
    }
    state = mpi_tddft.Calculator(**keys).get_ground_state(atoms)
    energy = mpi_tddft.Calculator(field_V_A=(0, 0, field), **keys).get_potential_energy(atoms)
    doubled = mpi_tddft.Calculator(field_V_A=(0, 0, 2 * field), **keys).get_potential_energy(atoms)
    # Two fields remove the hyperpolarizability.
    finite = -(16 * energy - doubled - 15 * state.total_energy * Hartree) / (6 * field**2) * Hartree / Bohr**2
    result = mpi_tddft.compute_response(
        state, stop_eV=0, broadening_eV=0.001, directions="z", analysis={"partials": []}
    )
    alpha = result.spectrum.alpha_wxx[0, 2, 2].real
    print(f"\n{atoms.symbols} {xc}: α {alpha:.4f}, by a finite field {finite:.4f}")
    assert alpha == pytest.approx(finite, rel=0.005)


def state_job(folder, atoms, **keys):
    write(folder / "atoms.xyz", atoms)
    tables = {
        "structure": {"file": folder / "atoms.xyz"},
        "ground_state": {"xc": "PBE", "energy_shift_meV": 300, **keys},
    }
    mpi_tddft.compute_ground_state(tables, folder / "state")
    (folder / "job.toml").write_text('ground_state.saved = "state"\n')
    return folder / "job.toml"


def test_a_closed_shell_does_not_notice_spin(tmp_path_factory):
    nitrogen = Atoms("N2", [(0, 0, 0.55), (0, 0, -0.55)])
    without, with_spin = (
        mpi_tddft.run(
            state_job(tmp_path_factory.mktemp("n2"), nitrogen, spin_polarized=on, tolerance_eV=1e-5), overrides=WINDOW
        )
        for on in (False, True)
    )
    print(f"\nspin on against off: {apart(with_spin, without):.2g}, partials {partials_apart(with_spin, without):.2g}")
    assert with_spin.summary["sizes"]["electron_hole_pairs"] == 2 * without.summary["sizes"]["electron_hole_pairs"]
    assert apart(with_spin, without) < 0.001
    assert partials_apart(with_spin, without) < 0.002


@pytest.fixture(scope="module")
def oxygen(tmp_path_factory):
    job = state_job(tmp_path_factory.mktemp("o2"), OXYGEN, spin_polarized=True)
    return job, mpi_tddft.run(job, overrides=WINDOW + ANALYSES)


@pytest.mark.parametrize(
    ("setting", "limit"),
    [
        ("response.solver=casida", SOLVER_TOLERANCE),
        ("structure.symmetry=false", 0.002),
        ("response.representation=grid", 0.003),
    ],
)
def test_oxygen_by_other_routes(oxygen, setting, limit):
    job, expected = oxygen
    error = apart(mpi_tddft.run(job, overrides=[*WINDOW, setting]), expected)
    print(f"\nO2, {setting}: {error:.2g}")
    assert error < limit


def test_oxygen_s_analyses_add_up(oxygen):
    result = oxygen[1]
    w = list(result.spectrum.energies_w).index(9.0)
    assert result.summary["unpaired_electrons"] == pytest.approx(2, abs=1e-3)
    assert result.maps[0].weight_ij.sum() == pytest.approx(result.spectrum.cross_section_w[w], rel=1e-3)
    by_orbital = sum(alpha_w for name, alpha_w in result.partials.items() if name.startswith("occupied"))
    assert by_orbital == pytest.approx(result.spectrum.mean_alpha_w, rel=2e-3)
    induced = next(field for field in result.fields if field.direction == "z")
    heights = induced.spacing_A * np.arange(induced.density_ggg.shape[2])
    dipole = induced.density_ggg.sum(axis=(0, 1)) @ heights * induced.spacing_A**3 * Hartree / Bohr**2
    assert dipole == pytest.approx(result.spectrum.alpha_wxx[w, 2, 2], rel=0.01)


def test_oxygen_on_three_ranks(oxygen, tmp_path):
    job, expected = oxygen
    variants = [
        [*WINDOW, "parallel.groups=1", setting] for setting in ("response.solver=subspace", "structure.symmetry=false")
    ]
    for result in run_jobs(job, tmp_path, variants, 3):
        assert apart(result, expected) < 0.002


def test_polarized_silver_from_siesta(cases):
    table, exact = read_reference(cases / "S2L2_spin" / "spectrum.WC.csv")
    result = mpi_tddft.run(fdf_of(cases / "S2L2_spin"))
    error = distance(table["energy_eV"], result.spectrum.alpha_wxx, exact)
    print(f"\nS2L2_spin: {error:.2g}")
    assert result.converged and error < 0.009
