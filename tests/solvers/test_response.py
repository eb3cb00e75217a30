"""The response of made-up runs, whose integrals are known, by independent routes."""

from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from jobs import apart, distance, fdf_of, partials_apart
from scipy.spatial.transform import Rotation
from scipy.special import expit
from siesta_files import CERIUM, OXYGEN, SHAPES, gaussian_norm, make_run, solid_harmonic, write_run

import mpi_tddft
from mpi_tddft.job.checkpoints import Checkpoints
from mpi_tddft.job.engine import Engine
from mpi_tddft.job.species import build_system
from mpi_tddft.job.watch import Watch
from mpi_tddft.orbitals.species import Radial
from mpi_tddft.parallel.team import ALONE
from mpi_tddft.settings.ground_state import GroundStateInput
from mpi_tddft.structure.files import from_atoms
from mpi_tddft.units import HARTREE_EV, KELVIN_HARTREE

WINDOW = ["response.stop_eV=20", "response.step_eV=0.2", "response.broadening_eV=0.3"]


def explicit_sum(run, energies_eV, broadening_eV):
    """α of independent electrons: the paper's sum over all pairs of states, with dipoles from a plain grid."""
    axis = np.arange(-9, 9, 0.4)
    points = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    orbitals = []
    for centre, l, m, exponent, _ in run.orbitals:
        offsets = points - run.positions_cx[centre]
        orbitals.append(
            gaussian_norm(l, exponent) * solid_harmonic(l, m, offsets) * np.exp(-exponent * (offsets**2).sum(1))
        )
    states = run.states_na @ orbitals
    dipoles = np.array([(states * x) @ states.T for x in points.T]) * 0.4**3
    filled = 2 * expit((run.fermi_level - run.energies_n) / (run.kelvin * KELVIN_HARTREE))
    frequencies = (energies_eV + 1j * broadening_eV)[:, None, None] / HARTREE_EV
    poles = (filled[:, None] - filled) / (frequencies - (run.energies_n - run.energies_n[:, None]))
    return -np.einsum("inm,wnm,jnm->wij", dipoles, poles, dipoles), filled


@pytest.mark.parametrize("representation", ["products", "grid"])
def test_chi0_is_its_explicit_sum_with_f_orbitals_a_charge_and_partly_filled_levels(tmp_path, representation):
    run = make_run((CERIUM, OXYGEN), (0, 1), [[0, 0, -1], [1.2, 0.9, 2]], charge=-2.0, kelvin=1000)
    job = write_run(tmp_path, run, wfsx=None, hsx=2)
    result = mpi_tddft.run(
        job, overrides=[*WINDOW, "response.kernel=none", f"response.representation={representation}"]
    )
    exact, filled = explicit_sum(run, result.spectrum.energies_w, 0.3)
    assert np.sum((filled > 0.1) & (filled < 1.9)) >= 2
    assert distance(result.spectrum.energies_w, result.spectrum.alpha_wxx, exact) < 3e-4


@pytest.fixture(scope="module")
def silver_with_f_orbitals():
    """Ag2 whose d shell is polarized by an f shell, made of r times the d orbital."""
    settings = GroundStateInput(xc="PBE")
    system = build_system(from_atoms(Atoms("Ag2", [(0, 0, 1.3), (0, 0, -1.3)])), settings, True)
    (silver,) = system.species
    d_shell = next(f for f in silver.orbitals if f.l == 2)
    f_shell = Radial(3, d_shell.cutoff, d_shell.reduced_r / 1.6)
    silver = replace(silver, orbitals=(*silver.orbitals, f_shell), populations=(*silver.populations, 0.0))
    engine = Engine(settings, ALONE, Checkpoints(None, ""), Watch())
    return engine.solve(replace(system, species=(silver,))).scattered().pooled(ALONE, None)


@pytest.mark.parametrize("kernel", ["RPA", "PZ", "PBE"])
def test_f_orbitals_interact_as_on_the_grid(silver_with_f_orbitals, kernel):
    products, on_grid = (
        mpi_tddft.compute_response(silver_with_f_orbitals, kernel=kernel, representation=name, directions="z")
        for name in ("products", "grid")
    )
    assert np.abs(products.partials["occupied_f"]).max() > 0
    assert apart(products, on_grid) < 0.01


@pytest.mark.parametrize("shape", SHAPES)
def test_symmetry_rotation_and_shift_change_nothing(tmp_path, shape):
    run, turn = make_run(*SHAPES[shape]), Rotation.random(random_state=3).as_matrix()
    settings = [*WINDOW, "analysis.partials=[atom,species,occupied_l,product_l,orbital_l]", "analysis.groups.one=[2]"]
    plain = mpi_tddft.run(write_run(tmp_path / "a", run), overrides=[*settings, "structure.symmetry=false"])
    job = write_run(tmp_path / "b", replace(run, positions_cx=run.positions_cx @ turn.T + [1.0, -2.0, 0.5]))
    turned, turned_plain = (
        mpi_tddft.run(job, overrides=[*settings, f"structure.symmetry={on}"]) for on in ("true", "false")
    )
    assert turned.summary["sizes"]["irreps"] == {"C1": 1, "C3v": 2, "C2": 2, "Td": 4}[shape]
    assert (
        distance(plain.spectrum.energies_w, turn.T @ turned.spectrum.alpha_wxx @ turn, plain.spectrum.alpha_wxx) < 0.003
    )
    assert apart(turned, turned_plain) < 0.003
    assert partials_apart(turned, turned_plain) < 0.003


def test_the_tensor_is_symmetric_though_its_columns_are_solved_apart(tmp_path):
    job = write_run(tmp_path, make_run(*SHAPES["C1"]))
    settings = [*WINDOW, "response.solver=gmres"]
    along_x, along_y = (mpi_tddft.run(job, overrides=[*settings, f"response.directions={x}"]).spectrum for x in "xy")
    assert np.isnan(along_x.alpha_wxx[:, 1, 1]).all()
    size = np.abs(along_x.alpha_wxx[:, 0, 1]).max()
    assert size > 0.01 * np.abs(along_x.alpha_wxx[:, 0, 0]).max()
    assert np.abs(along_x.alpha_wxx[:, 0, 1] - along_y.alpha_wxx[:, 1, 0]).max() < 1e-3 * size


def test_states_of_less_symmetry_than_their_positions_keep_their_own(tmp_path):
    run = make_run(*SHAPES["Td"])
    run.__dict__["hamiltonian_ab"] = run.hamiltonian_ab + np.diag([0, 0, 0, 0, 0.05, 0, 0, 0])
    result = mpi_tddft.run(write_run(tmp_path, run), overrides=[*WINDOW, "response.kernel=none"])
    exact, _ = explicit_sum(run, result.spectrum.energies_w, 0.3)
    assert distance(result.spectrum.energies_w, result.spectrum.alpha_wxx, exact) < 3e-4


def test_a_silver_cluster_without_its_symmetry(reference):
    job = fdf_of(reference / "ag13_authors")
    symmetric, plain = mpi_tddft.run(job), mpi_tddft.run(job, overrides=["structure.symmetry=false"])
    assert apart(plain, symmetric) < 0.003
    assert partials_apart(plain, symmetric) < 0.003


def test_a_saved_ground_state_serves_another_kernel_with_or_without_symmetry(tmp_path):
    job = write_run(tmp_path / "run", make_run(*SHAPES["Td"]))
    mpi_tddft.run(job, tmp_path / "first", overrides=["response.enabled=false"])
    direct = mpi_tddft.run(job, overrides=[*WINDOW, "response.kernel=RPA"])
    for on in (True, False):
        tables = {"ground_state": {"saved": tmp_path / "first"}, "structure": {"symmetry": on}}
        assert apart(mpi_tddft.run(tables, overrides=[*WINDOW, "response.kernel=RPA"]), direct) < 0.003
