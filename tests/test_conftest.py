"""The order of the tests, which ones `--quick` leaves out, and which skips CI allows."""

import os
import subprocess
import sys

import pytest
from jobs import ROOT

pytestmark = pytest.mark.slow

TESTS = """
import pytest
@pytest.fixture
def indirect(cases): pass
def test_short(): pass
def test_reference(reference): pass
def test_cases(indirect): pass
def test_lacks_a_library(): pytest.skip("absent")
@pytest.mark.slow
def test_marked(): pass
@pytest.mark.parametrize("ranks", [1, 2])
def test_on(ranks): pass
def test_alone(): dict(ranks=1)
def test_launches(): dict(ranks=12)
"""


def pytest_in_a_clone(home, *options, ci=""):
    """The lines that pytest prints for those tests."""
    tests = home / "clone" / "tests"
    tests.mkdir(parents=True)
    for name in ("conftest.py", "cores.py"):
        (tests / name).write_text((ROOT / "tests" / name).read_text())
    (tests / "test_a.py").write_text(TESTS)
    line = [sys.executable, "-m", "pytest", "-q", "-o", "markers=slow", *options]
    # As a worker of this run, the inner one would queue for the cores behind a test that waits for this one to end.
    variables = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_XDIST")}
    done = subprocess.run(line, cwd=tests, env=variables | {"CI": ci}, capture_output=True, text=True)
    assert done.stdout, done.stderr
    return done.stdout.strip().split("\n")


@pytest.mark.parametrize(
    ("ci", "shared", "options", "outcome"),
    [
        ("true", False, [], "1 failed, 6 passed, 2 skipped"),
        ("true", True, [], "1 failed, 8 passed"),
        ("", True, ["--quick"], "3 passed, 1 skipped, 5 deselected"),
    ],
)
def test_outcomes(tmp_path, ci, shared, options, outcome):
    for name in ("reference", "cases") if shared else ():
        (tmp_path / "shared" / name).mkdir(parents=True)
    lines = pytest_in_a_clone(tmp_path, *options, ci=ci)
    assert lines[-1].startswith(f"{outcome} in "), lines


def test_several_ranks_come_first_and_the_quick_tests_last(tmp_path):
    lines = pytest_in_a_clone(tmp_path, "--collect-only")
    names = [line.partition("::test_")[2] for line in lines if "::" in line]
    assert names[:2] == ["on[2]", "launches"]
    assert names[2:5] == ["reference", "cases", "marked"]
    assert names[5:] == ["short", "lacks_a_library", "on[1]", "alone"]
