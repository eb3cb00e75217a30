"""A study's table, figures and export, brought up to date. Only rank 0 calls this."""

import fcntl
import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from PIL import Image

from mpi_tddft.errors import InputError, describe
from mpi_tddft.export import write_csv
from mpi_tddft.files import atomic, write_failure
from mpi_tddft.job.identity import digest
from mpi_tddft.job.results import Result, load
from mpi_tddft.plots.figures import save
from mpi_tddft.study.against import points_of
from mpi_tddft.study.curves import trend_line, trend_points, with_own_peaks
from mpi_tddft.study.figures import draw_figure
from mpi_tddft.study.input import FigureInput, Study
from mpi_tddft.study.panels import MiePanel, TrendPanel
from mpi_tddft.study.record import DONE, Outcome, read_json, read_record
from mpi_tddft.study.sweeps import as_text, key_value
from mpi_tddft.study.table import CASE_FILES, Row, table_row, write_table


def write_report(study: Study, output: Path, with_figures: bool) -> list[str]:
    """Return a line on each case that cannot be read and each figure that cannot be drawn."""
    rows: dict[str, Row] = {}
    faults, export, keys = [], output / "export", study.key_columns()
    result = cache(lambda name: load(output / name))
    with _turn(output):
        for case in study.cases:
            try:
                rows[case.name] = table_row(case, read_record(case, output), output)
            except InputError as error:
                rows[case.name] = table_row(case, Outcome(status="damaged"), output)
                faults.append(f"Case {case.index}, {case.name}: {error}")
            rows[case.name] |= {key: key_value(case.job, key) for key in keys}
        for path in [path for name in CASE_FILES for path in export.glob(f"*/{name}")]:
            if rows.get(path.parent.name, {}).get("status") != DONE:
                path.unlink()
                with suppress(OSError):
                    path.parent.rmdir()
        for folder in (output, export):
            write_table(list(rows.values()), folder)
        try:
            _write_trends(study, rows, result, output)
        except InputError as error:
            faults.append(f"Trends: {error}")
        if with_figures:
            faults += _write_figures(study, rows, result, output)
    return faults


@contextmanager
def _turn(output: Path) -> Iterator[None]:
    """Processes that share a study folder write one after another, so that the last sees every finished case."""
    try:
        (output / ".locks").mkdir(parents=True, exist_ok=True)
        with open(output / ".locks" / ".report", "ab") as file:
            with suppress(OSError):  # some network file systems have no locks, and every write is atomic anyway
                fcntl.flock(file, fcntl.LOCK_EX)
            yield
    except OSError as error:
        raise write_failure(output, error) from error


def _write_trends(study: Study, rows: dict[str, Row], result: Callable[[str], Result], output: Path) -> None:
    """The lines of the trends with size, and the points of those against a key."""
    lines: list[tuple[object, ...]] = []
    swept: list[tuple[object, ...]] = []
    for panel in (panel for figure in study.figures for panel in figure.panels if isinstance(panel, TrendPanel)):
        drawn = rows
        if panel.finds_peaks:
            done = [name for name in panel.needs() if rows[name]["status"] == DONE]
            drawn = with_own_peaks(panel, rows, {name: result(name) for name in done})
        for series, names in panel.series.items():
            if panel.against:
                window = " ".join(map(as_text, panel.window_eV or ()))
                peak = panel.column, panel.direction or "", window, series, panel.against
                for point in points_of(names, panel.against, drawn):
                    if (value := drawn[point.case][panel.column]) is not None:
                        swept.append((*peak, point.case, as_text(point.key), float(f"{value:.6g}")))
            elif line := trend_line(panel, points := trend_points(panel, series, drawn)):
                through = " ".join(row["case"] for row in points[: panel.fit])
                lines.append((panel.column, series, *(float(f"{value:.4g}") for value in line), through))
    for folder in (output, output / "export"):
        _write_lines(folder / "trends.csv", ("column", "series", "limit", "slope_times_A", "through"), lines)
        header = "column", "direction", "window_eV", "series", "against", "case", "at", "value"
        _write_lines(folder / "sweeps.csv", header, swept)


def _write_lines(path: Path, header: tuple[str, ...], lines: list[tuple[object, ...]]) -> None:
    if lines:
        write_csv(path, dict(zip(header, zip(*dict.fromkeys(lines), strict=True), strict=True)))
    else:
        path.unlink(missing_ok=True)


def _write_figures(study: Study, rows: dict[str, Row], result: Callable[[str], Result], output: Path) -> list[str]:
    """Draw those whose declaration or results have changed, and remove those that no longer hold."""
    ledger, faults = output / "figures" / ".drawn.json", []
    earlier, drawn = read_json(ledger), {}
    for figure in study.figures:
        try:
            if stamp := _write_figure(figure, rows, result, earlier.get(figure.name), output):
                drawn[figure.name] = stamp
        except Exception as error:  # one figure must not cost the others
            faults.append(f"Figure {figure.name}: {describe(error)}")
    for name in earlier.keys() - drawn.keys():
        for path in _pictures(output, Path(name).name):
            path.unlink(missing_ok=True)
    if drawn != earlier:
        with atomic(ledger) as path:
            path.write_text(json.dumps(drawn), encoding="utf-8")
    return faults


def _pictures(output: Path, name: str) -> tuple[Path, Path, Path]:
    return output / f"figures/{name}.png", output / f"figures/{name}.pdf", output / f"export/figures/{name}.png"


def _write_figure(
    figure: FigureInput, rows: dict[str, Row], result: Callable[[str], Result], earlier: str | None, output: Path
) -> str | None:
    """Return a fingerprint of what it shows, or None if there is nothing to show yet."""
    done = [name for panel in figure.panels for name in panel.needs() if rows[name]["status"] == DONE]
    if not done and all(panel.needs() for panel in figure.panels):
        return None
    tables = [Path(source) for panel in figure.panels if isinstance(panel, MiePanel) for source in panel.data]
    tables += [Path(panel.sphere_data) for panel in figure.panels if isinstance(panel, TrendPanel)]
    times = [(name, (output / name / "result.h5").stat().st_mtime_ns) for name in done]
    stamp = hashlib.sha1(repr((figure, times, [digest(path) for path in tables if path.is_file()])).encode())
    png, pdf, copy = _pictures(output, figure.name)
    if stamp.hexdigest() != earlier or not (png.exists() and pdf.exists() and copy.exists()):
        picture = draw_figure(figure, rows, {name: result(name) for name in done})
        save(picture, png)
        save(picture, pdf)
        with atomic(copy) as path, Image.open(png) as image:
            image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(path)  # a third of the size
    return stamp.hexdigest()
