import numpy as np
import pytest
from ase.cluster import Icosahedron, Octahedron
from propellers import off, respond, saved

import mpi_tddft
from mpi_tddft.structure.files import from_atoms
from mpi_tddft.structure.sites import site_shares


@pytest.mark.parametrize(
    ("atoms", "expected"),
    [
        (Icosahedron("Ag", 4), {"corner": 12, "edge": 60, "face": 20, "core": 55}),
        (Octahedron("Au", 7, cutoff=3), {"corner": 12, "edge": 48, "face": 32, "core": 55}),  # a cuboctahedron
        (Octahedron("Cu", 7, cutoff=2), {"corner": 24, "edge": 36, "face": 62, "core": 79}),
    ],
)
@pytest.mark.parametrize("warmth_A", [0.0, 0.04])
def test_sites_of_polyhedra(atoms, expected, warmth_A):
    atoms = atoms.copy()
    atoms.rattle(warmth_A, seed=1)
    assert {name: share_c.sum() for name, share_c in site_shares(from_atoms(atoms)).items()} == expected


@pytest.mark.slow
def test_silver_makes_pairs_of_the_photons_energy_with_holes_in_the_d_band(silver_job):
    settings = ["response.start_eV=2.9", "response.stop_eV=4", "analysis.groups.tip=[2]"]
    result = mpi_tddft.run(silver_job, overrides=[*settings, "analysis.hot_carriers_eV=[2.9, 3.4, 4]"])
    below, between, above = result.hot_carriers
    for carriers in (below, above):
        assert carriers.mean_electron_eV - carriers.mean_hole_eV == pytest.approx(carriers.energy_eV, abs=0.1)
        for whole_n, parts in (
            (carriers.holes_n, carriers.holes_by_part),
            (carriers.electrons_n, carriers.electrons_by_part),
        ):
            assert np.trapezoid(whole_n, carriers.energies_n) == pytest.approx(1, abs=1e-5)
            for family in ("layer_", "species_", "site_", "group_"):
                assert off(sum(part_n for name, part_n in parts.items() if family in name), whole_n) < 1e-4
            assert off(12 * parts["group_tip"], parts["layer_2"]) < 1e-4
    assert below.d_band_share < 0.4 and above.d_band_share > 0.9
    assert not between.holes_n.any() and not between.cross_section_A2
    assert any("3.4 eV makes no hot carriers" in warning for warning in result.summary["warnings"])


@pytest.mark.slow
def test_without_screening_the_rate_is_that_of_the_absorption_line(tmp_path_factory):
    """At a lone line, a Gaussian of σ = η is higher than a Lorentzian of the same area by √(π/2)."""
    state = saved(tmp_path_factory.getbasetemp(), "D2")
    keys = {"kernel": "none", "broadening_eV": 0.02, "step_eV": 0.005, "stop_eV": 14}
    spectrum = respond(state, **keys).spectrum
    line = spectrum.cross_section_w.argmax()
    (carriers,) = respond(state, analysis={"hot_carriers_eV": spectrum.energies_w[line]}, **keys).hot_carriers
    assert carriers.cross_section_A2 == pytest.approx(np.sqrt(np.pi / 2) * spectrum.cross_section_w[line], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("group", "directions"), [("D3", "xyz"), ("D3", "y"), ("T", "xyz")])
def test_a_tilted_particle_against_no_symmetry(tmp_path_factory, group, directions):
    state = saved(tmp_path_factory.getbasetemp(), group)
    keys = {"analysis": {"hot_carriers_eV": [12.8]}, "directions": directions, "kernel": "RPA"}
    (found,), (expected,) = (
        respond(state, **keys).hot_carriers,
        respond(state, False, solver="casida", **keys).hot_carriers,
    )
    assert found.cross_section_A2 == pytest.approx(expected.cross_section_A2, rel=0.003)
    assert off(np.array([found.holes_n, found.electrons_n]), [expected.holes_n, expected.electrons_n]) < 0.003
