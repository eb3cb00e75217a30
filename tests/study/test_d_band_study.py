"""The study of the d band and the medium, and the classical limit that its figure marks."""

import runpy

import numpy as np
import pytest
from jobs import ROOT

from mpi_tddft.study.curves import sphere_peak_eV
from mpi_tddft.study.input import read_study


def test_the_media_reuse_the_ground_state_of_the_vacuum():
    cases = {case.name: case for case in read_study(ROOT / "cluster_inputs/d_band_and_medium.toml").cases}
    assert cases["S5L5_water"].parent is cases["S5L5_GLLB-SC"]
    assert len({cases[name].identity() for name in ("S5L5_water", "S5L5_silica", "S5L5_silica_1.86")}) == 3


def test_the_comparison_with_experiment_reads_every_case_of_its_study():
    folder = ROOT / "cluster_inputs" / "experiment"
    cases = {case.name for case in read_study(folder / "study.toml").cases}
    script = runpy.run_path(str(folder / "compare.py"))
    assert {case for _, case, _, _ in script["BANDS"] + script["OTHERS"]} == cases


@pytest.mark.parametrize("medium", [1.0, 2.13])
def test_the_classical_limit_of_a_drude_metal(tmp_path, medium):
    energies_w = np.linspace(2, 8, 601)
    metal_w = 1 - 81 / (energies_w * (energies_w + 0.05j))
    table = np.transpose([energies_w, metal_w.real, metal_w.imag])
    np.savetxt(tmp_path / "drude.csv", table, delimiter=",", header="energy_eV,eps1,eps2", comments="")
    assert sphere_peak_eV(str(tmp_path / "drude.csv"), medium) == pytest.approx(9 / np.sqrt(1 + 2 * medium), abs=0.005)
