"""What a run says of its peak and of its static α, against systems whose answers are known."""

import re

import numpy as np
import pytest
from ase import Atoms

import mpi_tddft

pytestmark = pytest.mark.slow


def state_of(atoms, **keys):
    return mpi_tddft.Calculator(xc="PZ", mesh_cutoff_Ry=40, **keys).get_ground_state(atoms)


def test_with_one_pair_the_interaction_s_share_follows_from_the_gap():
    """Ω² = Δ² + γKγ. The mode is as strongly coupled as a plasmon, but two electrons make no collective."""
    state = state_of(Atoms("Na2", [(0, 0, -1.5), (0, 0, 1.5)]), basis="SZ")
    summary = mpi_tddft.compute_response(state, stop_eV=5, step_eV=0.01, directions="z").summary
    gap = summary["lumo_eV"] - summary["homo_eV"]
    assert summary["plasmon_interaction_share"] == pytest.approx(1 - (gap / summary["plasmon_eV"]) ** 2, abs=0.003)
    assert summary["plasmon_interaction_share"] > 0.3
    assert summary["collective"] is False


def test_silver_s_peak_is_collective_and_without_the_interaction_none_is(silver_job):
    assert mpi_tddft.run(silver_job, overrides=["response.stop_eV=5"]).summary["collective"] is True
    bare = mpi_tddft.run(silver_job, overrides=["response.stop_eV=5", "response.kernel=none"]).summary
    assert bare["plasmon_oscillator_strength"] > 2
    assert bare["collective"] is False


def test_a_static_alpha_that_the_broadening_hides_is_noted():
    """The only line of a stretched H2 lies near 1 eV. For one line the note's share is exact."""
    state = state_of(Atoms("H2", [(0, 0, -1.6), (0, 0, 1.6)]), basis="SZ")
    wide, sharp = (
        mpi_tddft.compute_response(state, stop_eV=0, broadening_eV=eta, directions="z") for eta in (1, 0.001)
    )
    assert not [note for note in sharp.summary["notes"] if "α(iη)" in note]
    (note,) = (note for note in wide.summary["notes"] if "α(iη)" in note)
    hidden = 1 - wide.spectrum.mean_alpha_w[0].real / sharp.spectrum.mean_alpha_w[0].real
    assert int(re.search(r"(\d+)%", note)[1]) == pytest.approx(100 * hidden, abs=0.6)


@pytest.mark.parametrize("unpaired", [None, 1])
def test_transitions_name_their_spin_and_the_rows_of_the_levels(tmp_path, unpaired):
    (tmp_path / "na3.xyz").write_text("3\n\nNa 0 0 0\nNa 0 0 3\nNa 0 2.6 4.9\n")
    spin = {"unpaired_electrons": unpaired} if unpaired else {"spin_polarized": True}
    job = {"structure": {"file": tmp_path / "na3.xyz"}, "ground_state": {"xc": "PZ", "mesh_cutoff_Ry": 30} | spin}
    mpi_tddft.run(job, tmp_path / "out", overrides=["response.stop_eV=3", "analysis.transitions_eV=[2]"])
    levels, pairs = (
        np.genfromtxt(tmp_path / "out" / name, delimiter=",", names=True)
        for name in ("levels.csv", "transitions_2eV.csv")
    )
    occupied, empty = (levels[pairs[name].astype(int) - 1] for name in ("occupied_state", "empty_state"))
    assert set(pairs["spin"]) == {0, 1}
    assert np.array_equal(occupied["spin"], pairs["spin"]) and np.array_equal(empty["spin"], pairs["spin"])
    assert empty["energy_eV"] - occupied["energy_eV"] == pytest.approx(pairs["empty_eV"] - pairs["occupied_eV"])
    assert (occupied["occupation"] > empty["occupation"]).all()
