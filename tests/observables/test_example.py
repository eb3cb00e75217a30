"""The manual's example of a new observable, run as it is printed there."""

import re

import h5py
import numpy as np
import pytest
from jobs import ROOT, SOLVER_TOLERANCE, launch, write_chain_job

pytestmark = pytest.mark.slow


def with_line(tmp_path, name, before, line):
    """A copy of one of the package's files, with one more line."""
    text = (ROOT / "mpi_tddft" / name).read_text(encoding="utf-8")
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text(text.replace(before, f"    {line}{before}"), encoding="utf-8")


def test_one_file_and_two_lines_reach_run_analyze_plot_and_the_result(tmp_path):
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    source, listing, key = re.findall(r"```python\n(.*?)```", page.split("### Adding an observable")[1], re.DOTALL)[:3]
    with_line(tmp_path, "observables/listed.py", '    Listing("loss"', listing)
    with_line(tmp_path, "settings/analysis.py", "    cube_spacing_A", key)
    (tmp_path / "observables" / "rim.py").write_text(source, encoding="utf-8")
    prelude = "from mpi_tddft import observables, settings\n" + "".join(
        f"{name}.__path__.insert(0, {str(tmp_path / name)!r})\n" for name in ("observables", "settings")
    )
    job, asked, added = write_chain_job(tmp_path), tmp_path / "asked", tmp_path / "added"
    commands = [
        ["run", job, "--output", asked, "--set", "analysis.rim=true"],
        ["run", job, "--output", added, "--set", "analysis.groups.ends=[1,4]"],
        ["analyze", added, "--rim"],
    ]
    prelude += "from mpi_tddft.cli import main\n"
    prelude += "".join(f"assert main({list(map(str, words))!r}) == 0\n" for words in commands)
    done = launch("plot", added, "--kind", "rim", prelude=prelude)
    assert done.returncode == 0, done.stdout + done.stderr
    assert (added / "rim.png").stat().st_size > 10_000

    # The rim of a chain is its two ends, for which the partial spectra are a second route.
    ends = np.genfromtxt(added / "partials.csv", delimiter=",", names=True)["group_ends"]
    for folder in (asked, added):
        written = np.genfromtxt(folder / "rim.csv", delimiter=",", names=True)["rim_A2"]
        assert written == pytest.approx(ends, abs=2 * SOLVER_TOLERANCE * ends.max())
        with h5py.File(folder / "result.h5") as file:
            assert file["rim/section_w"][()] == pytest.approx(written, rel=1e-8)
