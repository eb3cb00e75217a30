"""The screen stays quiet, and tells the time left."""

import io
import logging
import time

import pytest
from jobs import call

from mpi_tddft.job import screen as screens
from mpi_tddft.job.pace import Pace
from mpi_tddft.job.screen import Screen, one_job
from mpi_tddft.job.watch import Watch

log = logging.getLogger("mpi_tddft")


class Timed(io.StringIO):
    """A screen with a clock that is set by hand."""

    now = 0.0

    @property
    def lines(self):
        return self.getvalue().splitlines()


@pytest.fixture
def shown(caplog):
    stream = Timed()
    log.addHandler(handler := Screen(stream, clock=lambda: stream.now))
    with caplog.at_level("INFO", "mpi_tddft"):
        yield stream
    log.removeHandler(handler)


@pytest.mark.slow
def test_a_run_has_one_line_for_each_stage_and_note_and_its_log_has_all(tmp_path, capsys, monkeypatch):
    """The radical has a note, and three irreps that each pass the stages of the response."""
    monkeypatch.setattr(screens, "_SILENCE_S", 1e9)
    (tmp_path / "h3.xyz").write_text("3\n\nH 0 0 0.5\nH 0 0.7 0\nH 0 -0.7 0\n")
    settings = "ground_state.mesh_cutoff_Ry=40", "response.stop_eV=15", "response.step_eV=0.5"
    assert call("run", tmp_path / "h3.xyz", "--output", tmp_path / "out", "--set", *settings) == 0
    text, kept = capsys.readouterr().out, (tmp_path / "out" / "run.log").read_text()
    stages = "Input", "Ground state", "Product basis", "Hartree kernel", "XC kernel", "Solve", "Analysis"
    assert [text.count(word) for word in (*stages, "is odd")] == [1] * 8
    assert "Subspace of" not in text and "SCF step" not in text
    assert kept.count("Solve: ") == 3 and kept.count("Subspace of") > 3 and "SCF step 2" in kept and "is odd" in kept
    assert call("run", tmp_path / "h3.xyz", "--verbose", "--output", tmp_path / "out", "--set", *settings) == 0
    assert capsys.readouterr().out.count("Solve: ") == 3


def test_a_stage_has_the_time_of_all_its_passes(shown):
    with one_job():
        for seconds in (100.0, 200.0):
            log.info("Solve", extra={"stage": "Solve"})
            log.info("Solve: %.1f s", seconds, extra={"stage": "Solve", "seconds": seconds})
    assert shown.lines == ["Solve: 5 min"]


def test_only_long_passes_after_its_line_bring_a_stage_back(shown):
    with one_job():
        for later in (0, 1):
            for title, seconds in (("Ground state", 50.0), ("Analysis", 1.0)):
                log.info(title, extra={"stage": title})
                log.info(title, extra={"stage": title, "seconds": seconds})
            log.info("Next" * (1 + later))
    assert shown.lines[:3] == ["Ground state: 50.0 s", "Analysis: 1.0 s", "Next"]
    assert shown.lines[3:] == ["NextNext", "Ground state, with its later passes: 100.0 s"]


def test_a_line_that_returns_with_other_numbers_is_shown_once_in_each_job(shown):
    for _ in range(2):
        with one_job():
            for number in range(3):
                with one_job():
                    log.info("Resuming from %d", number)
                    log.warning("the same")
                    log.warning("of %d", number)
    assert shown.lines == 2 * ["Resuming from 0", "the same", "of 0", "of 1", "of 2"]


def test_an_hour_of_steps_gives_a_few_lines_with_the_true_time_left(shown):
    with one_job():
        for number in range(3600):
            shown.now = float(number)
            log.info("Frame %d of %d", number + 1, 3600, extra={"progress": True})
    assert 10 < len(shown.lines) <= 22
    assert shown.lines[3] == "  [2 min] Frame 121 of 3600. About 58 min left"


def test_a_silent_step_is_named_while_it_lasts(shown):
    with one_job(), Watch().stage("product_basis"):
        shown.now = 45.0
        deadline = time.monotonic() + 60
        while not shown.lines and time.monotonic() < deadline:
            time.sleep(0.05)
        assert shown.lines == ["  [45 s] Product basis"]


def test_the_time_left_of_iterations_within_a_count():
    """Each of three tasks gains a factor of 10 in 10 s, and needs ten of them."""
    pace = Pace()
    said = {}
    for task in range(3):
        pace.note(f"Task {task + 1} of 3", 100 * task)
        for step in range(10):
            now = 100 * task + 10 * step
            pace.note(f"Step {step}", now, excess=10.0 ** (10 - step))
            said[now] = pace.status(now)
    assert said[20] == "Task 1 of 3. Step 2"
    assert said[60] == "Task 1 of 3. Step 6. About 4 min left"
    assert said[120] == "Task 2 of 3. Step 2. About 3 min left"
    assert said[270] == "Task 3 of 3. Step 7. About 30 s left"


@pytest.mark.parametrize(
    "excesses", [[1, 2, 4, 8, 16, 32], [27, 9, 3, 1, 0.3, 0.1], [float("nan"), float("inf"), 0] * 3]
)
def test_no_time_is_promised_without_a_trend_towards_the_tolerance(excesses):
    pace = Pace()
    for step, excess in enumerate(excesses):
        pace.note(f"Step {step}", 10.0 * step, excess)
    assert pace.status(10.0 * step) == f"Step {step}"
