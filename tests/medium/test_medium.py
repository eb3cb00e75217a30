"""A dielectric medium: against the closed formula of a sphere, and against PySCF's continuum model."""

from dataclasses import replace

import numpy as np
import pytest
from jobs import apart, distance
from pyscf import gto
from pyscf.solvent.pcm import PCM
from pyscf.tdscf.rhf import get_ab

import mpi_tddft
from mpi_tddft import InputError
from mpi_tddft.units import BOHR_A

pytestmark = pytest.mark.slow

WATER = "O 0 0 0.12\nH 0 0.76 -0.47\nH 0 -0.76 -0.47\n"
SILICA = 2.13


def in_a_sphere(alpha_wxx, epsilon, radius_A):
    """Onsager's formula, for a diagonal tensor."""
    enhancement, reaction = 3 * epsilon / (2 * epsilon + 1), 2 * (epsilon - 1) / (2 * epsilon + 1)
    return enhancement**2 * alpha_wxx / (1 - reaction * alpha_wxx / (radius_A / BOHR_A) ** 3)


def test_the_classical_sphere_of_mie_absorbs_as_it_does_in_a_cavity_that_it_fills():
    vacuum, medium = mpi_tddft.mie_spectrum(20), mpi_tddft.mie_spectrum(20, medium=SILICA)
    in_cavity = replace(vacuum, alpha_wxx=in_a_sphere(vacuum.alpha_wxx, SILICA, 10), epsilon=SILICA)
    assert in_cavity.cross_section_w == pytest.approx(medium.cross_section_w, rel=1e-9)


def test_silver_in_a_wide_sphere_follows_the_closed_formula(silver_job):
    window = ["response.stop_eV=5"]
    vacuum = mpi_tddft.run(silver_job, overrides=window).spectrum
    medium = mpi_tddft.run(silver_job, overrides=[*window, f"medium.epsilon={SILICA}", "medium.sphere_radius_A=10"])
    expected_wxx = in_a_sphere(vacuum.alpha_wxx, SILICA, 10)
    error = distance(vacuum.energies_w, medium.spectrum.alpha_wxx, expected_wxx)
    without_reaction = distance(vacuum.energies_w, in_a_sphere(vacuum.alpha_wxx, SILICA, np.inf), expected_wxx)
    print(f"\nAg13 in a sphere: off by {error:.3%}, where the reaction field makes {without_reaction:.1%}")
    assert error < 0.001 < 0.1 < without_reaction


def test_a_medium_next_to_vacuum_gives_the_vacuum(water_job):
    window = ["response.start_eV=6", "response.stop_eV=12", "response.solver=casida"]
    vacuum = mpi_tddft.run(water_job, overrides=window)
    for epsilon in (1, 1.000001):
        error = apart(mpi_tddft.run(water_job, overrides=[*window, f"medium.epsilon={epsilon}"]), vacuum)
        print(f"\nε = {epsilon}: {error:.1e}")
        assert error < 1e-4


def test_the_grid_and_every_solver_agree_and_each_family_of_partials_adds_up(water_job):
    families = "analysis.partials=['species', 'atom', 'product_l', 'orbital_l', 'occupied_l']"
    common = ["response.start_eV=8", "response.stop_eV=11", "response.step_eV=1", "response.broadening_eV=0.5"]
    common += ["response.directions=z", f"medium.epsilon={SILICA}"]
    result = mpi_tddft.run(water_job, overrides=[*common, families, "analysis.transitions_eV=[10]"])
    for other, limit in (("solver=gmres", 0.001), ("solver=casida", 0.001), ("representation=grid", 0.002)):
        error = apart(mpi_tddft.run(water_job, overrides=[*common, f"response.{other}"]), result)
        print(f"\n{other}: {error:.1e}")
        assert error < limit
    total_w = result.spectrum.mean_alpha_w
    for family in ("species", "atom", "product", "orbital", "occupied"):
        parts = [part_w for name, part_w in result.partials.items() if name.startswith(f"{family}_")]
        print(family, np.abs(sum(parts) / total_w - 1).max(), np.abs(np.array(parts) / total_w).max())
        assert sum(parts) == pytest.approx(total_w, rel=1e-3)
    assert result.maps[0].weight_ij.sum() == pytest.approx(result.spectrum.cross_section_w[2], rel=1e-3)


def pyscf_polarizabilities(radii_A):
    """The mean α(0) of water in vacuum, with PCM's reaction field, and with the cavity's field as well.

    PySCF has no such field. Its charges follow from the jump of the normal field on PySCF's own surface.
    """
    molecule = gto.M(atom=WATER, basis="aug-cc-pvdz", verbose=0)
    ground = molecule.RKS(xc="LDA_X,LDA_C_PZ").set(conv_tol=1e-7)
    ground.grids.level = 1
    ground.run()
    filled, empty = ground.mo_coeff[:, ground.mo_occ > 0], ground.mo_coeff[:, ground.mo_occ == 0]
    pairs = filled.shape[1] * empty.shape[1]
    stiffness_tt = sum(get_ab(ground)).reshape(pairs, pairs) / 4
    dipoles_xt = (filled.T @ molecule.intor("int1e_r") @ empty).reshape(3, pairs)
    radii = np.zeros(9)
    radii[[1, 8]] = radii_A["H"] / BOHR_A, radii_A["O"] / BOHR_A
    model = PCM(molecule).set(method="IEF-PCM", eps=SILICA, radii_table=radii)
    model.build()
    potentials_tg = model._get_v(np.einsum("ai,bj->ijab", filled, empty).reshape(pairs, molecule.nao, molecule.nao))
    charges_gt = np.linalg.solve(model._intermediates["K"], model._intermediates["R"] @ potentials_tg.T)
    reaction_tt = (potentials_tg @ charges_gt + charges_gt.T @ potentials_tg.T) / 2
    areas_g, fluxes_gg = model._intermediates["A"], model._intermediates["D"].T
    jump_gg = 2 * np.pi * (SILICA + 1) / (SILICA - 1) * np.eye(len(areas_g)) - areas_g[:, None] * fluxes_gg
    in_cavity_xt = (
        dipoles_xt + (potentials_tg @ np.linalg.solve(jump_gg, areas_g[:, None] * model.surface["norm_vec"])).T
    )
    cases = (dipoles_xt, 0), (dipoles_xt, reaction_tt), (in_cavity_xt, reaction_tt)
    return [np.trace(d_xt @ np.linalg.solve(stiffness_tt + added, d_xt.T)) / 3 for d_xt, added in cases]


def test_the_shift_of_water_is_that_of_pyscfs_continuum_model(tmp_path, monkeypatch):
    (tmp_path / "water.xyz").write_text(f"3\n\n{WATER}")
    job = {"structure": {"file": tmp_path / "water.xyz"}, "ground_state": {"xc": "PZ", "diffuse": True}}
    mpi_tddft.compute_ground_state(job, tmp_path / "state")

    def alpha(epsilon):
        job = {"ground_state": {"saved": tmp_path / "state"}, "response": {"stop_eV": 0}}
        return mpi_tddft.run(job | {"medium": {"epsilon": epsilon}}).spectrum.mean_alpha_w[0].real

    ours = [alpha(1), None, alpha(SILICA)]
    monkeypatch.setattr("mpi_tddft.medium.cavity.Cavity.change", lambda *_: [0.0])
    ours[1] = alpha(SILICA)
    theirs = pyscf_polarizabilities({"O": 1.2 * 1.52, "H": 1.2 * 1.2})
    print(f"\nvacuum, reaction field, whole: {np.round(ours, 3)} against {np.round(theirs, 3)}")
    assert np.array(ours[1:]) - ours[0] == pytest.approx(np.array(theirs[1:]) - theirs[0], rel=0.1)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("medium.epsilon=0.9", "below 1"),
        ("medium.sphere_radius_A=1.5", "cuts the particle"),
        ("medium.radii_A={Ag=2.0}", "names Ag"),
    ],
)
def test_a_medium_that_cannot_be_is_refused(water_job, setting, cause):
    with pytest.raises(InputError, match=cause):
        mpi_tddft.run(water_job, overrides=[setting])


def test_the_near_field_in_a_wide_sphere_is_that_in_vacuum_times_the_field_in_the_cavity(water_job):
    common = ["response.start_eV=9", "response.stop_eV=9", "response.directions=z", "analysis.densities_eV=[9]"]
    vacuum = mpi_tddft.run(water_job, overrides=common)
    medium = mpi_tddft.run(water_job, overrides=[*common, f"medium.epsilon={SILICA}", "medium.sphere_radius_A=8"])
    alpha = vacuum.spectrum.alpha_wxx[0, 2, 2]
    field = in_a_sphere(alpha, SILICA, 8) / alpha / (3 * SILICA / (2 * SILICA + 1))
    inner = (slice(2, -2),) * 3
    found_ggg, expected_ggg = (
        medium.fields[0].enhancement_ggg[inner],
        abs(field) * vacuum.fields[0].enhancement_ggg[inner],
    )
    assert np.abs(found_ggg - expected_ggg).max() < 0.002 * expected_ggg.max()


def test_a_sphere_that_cuts_the_particle_is_refused_before_anything_is_written(water_job, tmp_path):
    with pytest.raises(InputError, match="cuts the particle"):
        mpi_tddft.run(water_job, tmp_path / "out", overrides=["medium.sphere_radius_A=1.5"])
    assert not (tmp_path / "out").exists()
