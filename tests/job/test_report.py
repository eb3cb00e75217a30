"""What a job says on the screen and in its log."""

import io
import logging
import sys

import pytest
from jobs import execute
from siesta_files import make_run, write_run
from synthetic import oscillator_result

from mpi_tddft.job.closing import closing_summary
from mpi_tddft.job.report import log_to_screen
from mpi_tddft.job.screen import one_job


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_a_status_line_only_on_a_terminal(terminal, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen, log = io.StringIO(), logging.getLogger("mpi_tddft.response")
    screen.isatty = lambda: terminal
    with log_to_screen(screen), one_job():
        log.info("step %d", 1, extra={"progress": True})
        log.warning("[red]text")
    assert "warning: [red]text" in screen.getvalue()
    assert ("step 1" in screen.getvalue()) == terminal
    assert ("\x1b[2K" in screen.getvalue()) == terminal
    assert not logging.getLogger("mpi_tddft").handlers


def test_the_closing_summary():
    result = oscillator_result()
    assert all(text in closing_summary(result) for text in ("13, with 42 ghosts", "3.400 eV", "120 MB"))
    result.summary.update(converged=False, plasmon_eV=None)
    assert all(text in closing_summary(result) for text in ("NOT CONVERGED", "no clear peak"))


@pytest.mark.parametrize(("collective", "name"), [(True, "Plasmon"), (False, "Main peak"), (None, "Main peak")])
def test_only_a_collective_mode_is_called_a_plasmon(collective, name):
    result = oscillator_result()
    result.summary.update(collective=collective)
    assert f"{name:<19} 3.400 eV" in closing_summary(result)
    assert ("Plasmon" in closing_summary(result)) == bool(collective)


def test_peaks_by_direction_where_they_differ_and_the_tallest_first():
    def rows(**by_direction):
        result = oscillator_result()
        result.summary["peaks_by_direction"] = {
            name: [{"energy_eV": energy, "height_A2": height, "prominence": 0.5} for energy, height in peaks]
            for name, peaks in by_direction.items()
        }
        return [" ".join(line.split()) for line in closing_summary(result).split("\n") if "along" in line]

    across = [(3.4, 2.0)]
    assert rows(x=across, y=[(3.401, 2.01)], z=across) == rows(z=across) == []
    assert rows(x=across, y=across, z=[(4.0, 1.0), (0.9, 12.0)]) == [
        "Peaks along z 0.900 eV (12 Å²), 4.000 eV (1 Å²)",
        "Peaks along x, y 3.400 eV (2 Å²)",
    ]
    assert rows(x=[], z=across) == ["Peaks along z 3.400 eV (2 Å²)", "Peaks along x none"]


@pytest.mark.slow
def test_warnings_on_the_input_and_on_the_run_reach_both_a_script_and_the_log(tmp_path):
    job = write_run(tmp_path, make_run(), extra="OccupationFunction MP")
    overrides = ["response.max_iterations=1", "response.stop_eV=20"]
    code = f"import sys, mpi_tddft; mpi_tddft.run(*sys.argv[1:], overrides={overrides})"
    done = execute([sys.executable, "-c", code, job, tmp_path / "out"])
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (0, "", 2)
    for text in (done.stderr, (tmp_path / "out" / "run.log").read_text()):
        assert (text.count("OccupationFunction MP"), text.count("NOT CONVERGED")) == (1, 1)
