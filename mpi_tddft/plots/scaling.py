"""The picture of a benchmark."""

from pathlib import Path
from typing import Any

import numpy as np

from mpi_tddft.plots.figures import COLOURS, new_figure, save

_TITLES = {
    "size": "Size scaling, measured",
    "strong": "Strong scaling, measured",
    "weak": "Weak scaling, measured",
    "model": "Strong scaling: a cost model, not a measurement",
}
_PANELS = (
    ("seconds", "Time (s)", 1),
    ("stage_memory_mb", "Peak memory per rank (MB)", 1),
    ("bytes_sent", "Sent (MB)", 2**20),
)


def save_bench(report: dict[str, Any], path: Path) -> None:
    """Time, memory and traffic by stage, and the rate of χ0 beside that of SGEMM."""
    rows, along = report["rows"], "atoms" if report["kind"] == "size" else "ranks"
    places = [row[along] for row in rows]
    stages = dict.fromkeys(name for row in rows for name in row["seconds"] if name not in ("total", "analysis"))
    colours = {name: COLOURS[number % len(COLOURS)] for number, name in enumerate(stages)} | {"total": "black"}
    shown = [panel for panel in _PANELS if any(row[panel[0]]["total"] for row in rows)]
    count = len(shown) + report["measured"]
    figure = new_figure(3.2 * count, 3.7)
    panels = figure.subplots(1, count)
    for axes, (key, label, unit) in zip(panels, shown, strict=False):
        for name, colour in colours.items():
            values = [row[key].get(name, 0) / unit or np.nan for row in rows]
            axes.plot(places, values, "o-" if report["measured"] else "--", color=colour, markersize=3, label=name)
        axes.set(ylabel=label, yscale="linear" if key == "stage_memory_mb" else "log")
    if report["measured"]:
        panels[-1].plot(places, [row["chi0_gflops_per_rank"] or np.nan for row in rows], "ko-", label="χ0, per rank")
        panels[-1].axhline(report["sgemm_gflops_per_core"], color="0.5", linestyle=":", label="SGEMM, per core")
        panels[-1].set(ylabel="GFLOP/s", ylim=(0, None))
        panels[-1].legend(frameon=False, fontsize=8)
    for axes in panels:
        axes.set(xscale="log", xlabel=along.capitalize())
        axes.set_xticks(places, map(str, places))
        axes.set_xticks([], minor=True)
    labels = [name.replace("_", " ") for name in colours]
    figure.legend(panels[0].lines, labels, loc="outside lower center", ncols=len(labels), frameon=False, fontsize=8)
    names = ", ".join(dict.fromkeys(row["name"] for row in rows))
    figure.suptitle(f"{_TITLES[report['kind']]} ({names})", fontsize=10, parse_math=False)
    save(figure, path)
