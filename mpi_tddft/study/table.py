"""The table of all cases, and the compact copy of each finished case from which it is made."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.export import write_csv
from mpi_tddft.files import atomic
from mpi_tddft.job.cautions import keeping_warnings
from mpi_tddft.job.results import load
from mpi_tddft.job.source import job_structure
from mpi_tddft.structure.files import write_structure
from mpi_tddft.study.cases import Case
from mpi_tddft.study.record import DONE, Outcome, read_json
from mpi_tddft.study.sweeps import as_text

Row = dict[str, Any]
DECIMALS = {
    "atoms": 0,
    "ghosts": 0,
    "diameter_A": 2,
    "d12_A": 2,
    "extent_x_A": 2,
    "extent_y_A": 2,
    "extent_z_A": 2,
    "plasmon_eV": 3,
    "plasmon_height_A2": 2,
    "plasmon_width_eV": 3,
    "interband_eV": 2,
    "largest_force_eV_A": 3,
    "cpu_seconds": 0,
    "wall_seconds": 0,
    "ranks": 0,
    "memory_mb": 0,
}
"""The numerical columns, and the decimals that each is written with."""
COLUMNS = ("index", "case", "geometry", *DECIMALS, "status")
CASE_FILES = ("summary.json", "geometry.xyz", "spectrum.csv", "partials.csv")


def table_row(case: Case, record: Outcome, output: Path) -> Row:
    """None stands for what is not known. A finished case is exported on the way, unless its export is up to date."""
    row: Row = dict.fromkeys(COLUMNS) | {"index": case.index, "case": case.name, "geometry": case.geometry}
    row["status"] = record.status
    if record.attempts and record.status != "changed":
        row |= {"cpu_seconds": record.cpu_seconds, "wall_seconds": record.seconds}
    if record.status != DONE:
        if case.job.structure.mackay or case.job.structure.shape:
            with suppress(InputError), keeping_warnings(silent=True):  # the case itself reports its faults
                ghost_c = job_structure(case.job).ghost_c
                row |= {"atoms": int((~ghost_c).sum()), "ghosts": int(ghost_c.sum())}
        return row
    summary = _exported(output / case.name, output / "export" / case.name)
    row |= {key: summary.get(key) for key in DECIMALS if row[key] is None}
    row |= {f"extent_{axis}_A": extent for axis, extent in zip("xyz", summary["extents_A"], strict=True)}
    return row | {"diameter_A": summary["effective_diameter_A"], "memory_mb": max(summary["peak_memory_mb"])}


def write_table(rows: list[Row], folder: Path) -> None:
    """`table.csv`, and the same for reading as `table.md`."""
    columns = {key: [_cell(row[key], key) for row in rows] for key in rows[0]}
    write_csv(folder / "table.csv", columns)
    lines = [
        list(columns),
        ["---:" if key in DECIMALS else "---" for key in columns],
        *zip(*columns.values(), strict=True),
    ]
    with atomic(folder / "table.md") as path:
        path.write_text("".join(f"| {' | '.join(line)} |\n" for line in lines), encoding="utf-8")


def _cell(value: Any, key: str) -> str:
    return "" if value is None else f"{value:.{DECIMALS[key]}f}" if key in DECIMALS else as_text(value)


def _exported(source: Path, target: Path) -> dict[str, Any]:
    """The trimmed summary in `target`, which is written last."""
    summary, path = read_json(target / "summary.json"), target / "summary.json"
    if summary and path.stat().st_mtime_ns > (source / "result.h5").stat().st_mtime_ns:
        return summary
    result = load(source)
    for name in CASE_FILES:
        (target / name).unlink(missing_ok=True)
    with atomic(target / "geometry.xyz") as temporary:
        write_structure(temporary, result.structure)
    if spectrum := result.spectrum:
        total = {"energy_eV": spectrum.energies_w, "cross_section_A2": _short(spectrum.cross_section_w)}
        alpha = {"re_alpha": _short(spectrum.mean_alpha_w.real), "im_alpha": _short(spectrum.mean_alpha_w.imag)}
        write_csv(target / "spectrum.csv", total | alpha)
        parts = {name: _short(spectrum.cross_section_of(a_w)) for name, a_w in result.partials.items()}
        if parts:
            write_csv(target / "partials.csv", total | parts)
    ghost_c, summary = result.structure.ghost_c, dict(result.summary)
    sizes: Row = {"atoms": int((~ghost_c).sum()), "ghosts": int(ghost_c.sum())}
    if forces_cx := summary.pop("forces_eV_A", None):
        sizes["largest_force_eV_A"] = float(np.linalg.norm(np.array(forces_cx)[~ghost_c], axis=1).max())
    summary = {key: v if key == "total_energy_eV" else _rounded(v) for key, v in (sizes | summary).items()}
    with atomic(path) as temporary:
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in summary.items()]
        temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    return summary


def _short(values_w: Array) -> Array:
    """With five digits of the largest value."""
    return np.round(values_w, 4 - int(np.floor(np.log10(abs(values_w).max() or 1.0))))


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.6g}") if isinstance(value, float) else value
