"""The order of the tests, what `--quick` leaves out, which skips CI allows, and the inputs that tests share."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from cores import sharing_the_cores, starts_ranks
from hypothesis import settings

SHARED = Path(__file__).resolve().parents[2] / "shared"
SHARED_FIXTURES = {"reference", "cases"}
NOT_IN_A_CLONE = "is absent: it is no part of a clone"

# Open MPI in tests: as root too, with more ranks than cores, unbound, and on loopback only.
for name, value in {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_btl_tcp_if_include": "lo",
    "OMPI_MCA_oob_tcp_if_include": "lo",
}.items():
    os.environ.setdefault(name, value)
# An environment's own mpirun comes first, as if it had been activated.
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out tests that are slow, or need MPI or ../shared")


def _is_slow(item):
    return starts_ranks(item) or SHARED_FIXTURES & set(item.fixturenames) or item.get_closest_marker("slow")


def _turn(item):
    """Tests on several ranks come first, then the other slow ones, and the quick ones last.

    The quick ones are most of the list, and the second worker starts in its middle. So a test that needs all cores
    waits only for a quick one, and the long ones later run side by side with nothing to stop them.
    """
    if starts_ranks(item):
        return 0
    return 1 if item.get_closest_marker("slow") else 2


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """A test counts as slow without the marker if it uses ../shared, or starts several ranks."""
    slow = [item for item in items if _is_slow(item)]
    for item in slow:
        item.add_marker("slow")
    items.sort(key=_turn)
    if config.getoption("--quick"):
        config.hook.pytest_deselected(items=slow)
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol():
    with sharing_the_cores():
        return (yield)


def _fail_if_skipped_in_ci(report):
    """CI installs all that the tests need, so its only fair reason to skip is that ../shared is absent."""
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("CI") == "true":
        reason = report.longrepr[2]
        if not reason.endswith(NOT_IN_A_CLONE):
            report.outcome, report.longrepr = "failed", f"CI allows no skipped test. {reason}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped_in_ci((yield))


def _shared(name):
    if not (SHARED / name).is_dir():
        pytest.skip(f"../shared/{name} {NOT_IN_A_CLONE}")
    return SHARED / name


@pytest.fixture(scope="session")
def reference():
    """The folder of reference SIESTA runs, which lies beside the checkout."""
    return _shared("reference")


@pytest.fixture(scope="session")
def cases():
    """The folder of further inputs with known answers, which lies beside the checkout."""
    return _shared("cases")


def _job_on_saved_state(folder, structure, ground_state):
    """Compute a ground state, and return a job file that starts from it."""
    import mpi_tddft

    mpi_tddft.compute_ground_state({"structure": structure, "ground_state": ground_state}, folder / "state")
    (folder / "job.toml").write_text('ground_state.saved = "state"\n')
    return folder / "job.toml"


@pytest.fixture(scope="session")
def water_job(tmp_path_factory):
    """A job on the built-in ground state of water: 23 orbitals, four irreps, and three directions to solve."""
    folder = tmp_path_factory.mktemp("water")
    (folder / "water.xyz").write_text("3\n\nO 0 0 0.12\nH 0 0.76 -0.47\nH 0 -0.76 -0.47\n")
    return _job_on_saved_state(folder, {"file": folder / "water.xyz"}, {"xc": "PZ", "energy_shift_meV": 200})


@pytest.fixture(scope="session")
def silver_job(tmp_path_factory):
    """A job on the built-in ground state of Ag13 with its 42 ghosts, at the default settings."""
    return _job_on_saved_state(tmp_path_factory.mktemp("silver"), {"mackay": "S2L2"}, {})


@pytest.fixture(scope="session")
def chain_results(tmp_path_factory):
    """The folder of a finished run of four sodium atoms, whose input files are gone. Copy it to change it."""
    from jobs import call, write_chain_job

    inputs, folder = tmp_path_factory.mktemp("inputs"), tmp_path_factory.mktemp("chain")
    assert call("run", write_chain_job(inputs), "--output", folder) == 0
    shutil.rmtree(inputs)
    return folder
