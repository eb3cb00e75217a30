"""`mpi-tddft bench compare`: the cost model against finished runs, and new rates that fit them."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.files import atomic
from mpi_tddft.ground_state.storage import load_ground_state
from mpi_tddft.job.results import load
from mpi_tddft.job.source import Source, read_source
from mpi_tddft.parallel.team import ALONE
from mpi_tddft.plan.choice import Nodes, estimate
from mpi_tddft.plan.ground_costs import GEOMETRIES, usual_steps
from mpi_tddft.plan.layout import Layout
from mpi_tddft.plan.memory import node_memory
from mpi_tddft.plan.rates import Rates, StageCost, load_rates, rates_text
from mpi_tddft.plan.sizes import Sizes
from mpi_tddft.printing import table
from mpi_tddft.settings.job import Job

_NOISE_SECONDS = 0.5
"""Of a measured time."""
_PULL = 0.15
"""The weight that holds a rate at its present value where the runs say little about it."""


@dataclass(frozen=True)
class _Run:
    name: str
    job: Job
    sizes: Sizes
    summary: dict[str, Any]
    resumed: bool
    """The solve began from saved densities, so its time says nothing."""

    def figures(self, rates: Rates) -> Iterator[tuple[str, str, float, float]]:
        """(name, unit, model, measured). Time is CPU time per rank, which other work on the machine changes least."""
        summary = self.summary
        layout = Layout(summary["ranks"], summary["groups"], turns=summary.get("turns", 1))
        nodes = Nodes(1, node_memory(1.0))
        # A ground state that took no longer than reading the input was found in the folder.
        converted = self.job.ground_state.siesta and summary["seconds"]["ground_state"] > summary["seconds"]["input"]
        steps = None if converted else summary.get("scf_steps", 0)
        plan = estimate(self.job, self.sizes, layout, nodes, rates, steps, summary.get("geometries", 0))
        total = StageCost(plan.seconds, plan.memory_mb, sum(cost.bytes_sent for cost in plan.stages.values()))
        for name, cost in (plan.stages | {"total": total}).items():
            if name in summary["cpu_seconds"]:
                if not (self.resumed and name in ("solve", "total")):
                    yield name, "s", cost.seconds, summary["cpu_seconds"][name] / layout.ranks
                    yield name, "sent", cost.bytes_sent / 2**20, summary["bytes_sent"][name] / 2**20
                yield name, "MB", cost.memory_mb, summary["stage_memory_mb"][name]
        if summary.get("scf_steps") and self.sizes.scf and not self.job.structure.relax:
            yield "scf_steps", "count", usual_steps(self.sizes.scf), summary["scf_steps"]
        if summary.get("geometries"):
            yield "geometries", "count", GEOMETRIES, summary["geometries"]
        if summary.get("chi0_products") and not self.resumed:
            yield "chi0_products", "count", plan.counts["chi0_products"], summary["chi0_products"]


def _read(folder: Path) -> _Run:
    result, state, log = load(folder), folder / "ground_state.h5", folder / "run.log"
    if "cpu_seconds" not in result.summary:
        raise InputError(f"{folder} holds no cost figures. Give the folder of a finished run")
    if result.raman or result.frames:
        raise InputError(f"{folder} holds a series of geometries, whose times add up. Give runs of one geometry")
    if state.exists():
        saved = load_ground_state(state)
        source = Source(result.job, saved, "", (), saved=saved, channels=saved.channels)
    else:
        source = read_source(result.job, ALONE)
    last = log.read_text(errors="replace").rpartition("Ranks: ")[2].partition("Analyzing")[0] if log.exists() else ""
    return _Run(folder.resolve().name, result.job, source.sizes(), result.summary, "Resuming" in last)


def _fit(runs: Sequence[_Run], rates: Rates) -> Rates:
    """Least squares in the logarithms, in which longer runs count for more."""

    def scaled(logs: Array) -> Rates:
        return Rates(*(np.array(astuple(rates)) * np.exp(logs)).tolist())

    def misfit(logs: Array) -> Array:
        trial, rows = scaled(logs), list(_PULL * logs)
        for run in runs:
            importance = np.log10(10 + run.summary["cpu_seconds"]["total"]) / 2
            for _, unit, model, measured in run.figures(trial):
                if unit == "s":
                    rows.append(importance * np.log((model + _NOISE_SECONDS) / (measured + _NOISE_SECONDS)))
                elif unit == "MB":
                    rows.append(importance * np.log(model / measured))
        return np.array(rows)

    return scaled(least_squares(misfit, np.zeros(len(astuple(rates))), max_nfev=15).x)


def compare(folders: Sequence[str | Path], fit: Path | None = None) -> str:
    """A table of the model against each run. With `fit`, the rates are fitted first and written to that file."""
    finished = [Path(folder) for folder in folders if Path(folder, "result.h5").is_file()]
    if not finished:
        raise InputError("none of the folders holds a result.h5. Give that of at least one finished run")
    runs, rates = [_read(folder) for folder in finished], load_rates()
    if fit:
        rates = _fit(runs, rates)
        with atomic(fit) as path:
            path.write_text(rates_text(rates))
    blocks = [f"{folder} holds no finished run" for folder in folders if Path(folder) not in finished]
    for run in runs:
        cells: dict[str, dict[str, list[str]]] = {}
        for name, unit, model, measured in run.figures(rates):
            ratio = f"{model / measured:.2f}" if measured >= 0.05 else ""
            cells.setdefault(name, {})[unit] = [f"{model:,.1f}", f"{measured:,.1f}", ratio]
        titles = {"s": "CPU s", "MB": "MB"} | ({"sent": "MB sent"} if run.summary["ranks"] > 1 else {})
        rows = [[run.name, *(word for title in titles.values() for word in (f"{title}, model", "measured", "ratio"))]]
        for name, row in cells.items():
            row.setdefault("s", row.get("count", [""] * 3))
            rows.append([name, *(cell for unit in titles for cell in row.get(unit, [""] * 3))])
        blocks.append(table(rows))
    return "\n\n".join(blocks + ([f"The rates were fitted to these runs, and are in {fit}"] if fit else []))
