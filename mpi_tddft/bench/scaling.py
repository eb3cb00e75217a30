"""`mpi-tddft bench`: size, strong and weak scaling as measured, and strong scaling as the cost model has it."""

import json
import logging
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tddft.errors import InputError, RunError
from mpi_tddft.files import atomic
from mpi_tddft.job.planning import make_plan
from mpi_tddft.job.results import plain, versions
from mpi_tddft.parallel.threads import use_threads
from mpi_tddft.plan.choice import Nodes, Plan, best_plan
from mpi_tddft.printing import table
from mpi_tddft.settings.job import Job
from mpi_tddft.settings.reading import default_name, load_job

log = logging.getLogger("mpi_tddft")

Row = dict[str, Any]
_DEFAULTS = {
    "size": (["S2L2", "S3L3", "S4L4"], [1]),
    "strong": (["S4L4"], [1, 2]),
    "weak": (["S3L3", "S4L4"], [1, 2]),
    "model": (["S7L4"], [2**power for power in range(4, 11)]),
}
_KEPT = ("ranks", "groups", "threads", "seconds", "cpu_seconds", "stage_memory_mb", "bytes_sent", "sizes")


def sgemm_gflops(size: int = 1024) -> float:
    """The best of a few single-precision matrix products, on one core."""
    matrix, seconds = np.ones((size, size), np.float32), []
    other, out = matrix.copy(), matrix.copy()
    with use_threads(1):
        for _ in range(5):
            began = time.perf_counter()
            np.matmul(matrix, other, out=out)
            seconds.append(time.perf_counter() - began)
    return 2e-9 * size**3 / min(seconds)


def _cases(kind: str, inputs: Sequence[str], ranks: Sequence[int]) -> list[tuple[str, int]]:
    inputs, ranks = inputs or _DEFAULTS[kind][0], ranks or _DEFAULTS[kind][1]
    if kind == "weak":
        if len(inputs) != len(ranks):
            raise InputError(
                "weak scaling pairs each input with a number of ranks. Give as many of one as of the other"
            )
        return list(zip(inputs, ranks, strict=True))
    if len(ranks if kind == "size" else inputs) > 1:
        raise InputError(f"`bench {kind}` takes one {'number of ranks' if kind == 'size' else 'input'}. Give just one")
    return [(input, count) for input in inputs for count in ranks]


def _launcher(text: str) -> list[str]:
    try:
        words = shlex.split(text)
    except ValueError:
        words = []
    if not words or not shutil.which(words[0]):
        raise InputError(f"cannot find the launcher {text!r}. Install MPI, or name its launcher with --launcher")
    return words


def _measure(input: str, overrides: Sequence[str], launch: list[str], folder: Path) -> Row:
    """Run a job from nothing, in processes of its own."""
    log.info("Running %s", folder.name)
    command = [*launch, sys.executable, "-m", "mpi_tddft", "run", f"--output={folder}", "--overwrite"]
    done = subprocess.run([*command, *(f"--set={one}" for one in overrides), "--", input], capture_output=True)
    if done.returncode:
        lines = done.stderr.decode(errors="replace").strip().splitlines() or [f"see {folder / 'run.log'}"]
        own = [line.removeprefix("error: ") for line in lines if line.startswith("error: ")]
        cause = own[0] if own else " ".join(line for line in lines if line.strip("-"))[:400]
        raise (InputError if done.returncode == 2 else RunError)(f"{folder.name} failed: {cause}")
    summary = json.loads((folder / "summary.json").read_text())
    return {key: summary.get(key) for key in (*_KEPT, "work_seconds", "chi0_products", "chi0_gflops_per_rank")}


def _modelled(plan: Plan) -> Row:
    row: Row = dict(vars(plan.layout))
    for key, name in (("seconds", "seconds"), ("stage_memory_mb", "memory_mb"), ("bytes_sent", "bytes_sent")):
        stages = {stage: getattr(cost, name) for stage, cost in plan.stages.items()}
        row[key] = stages | {"total": plan.memory_mb if name == "memory_mb" else sum(stages.values())}
    return row


def _serial_seconds(job: Job, plan: Plan) -> float:
    alone = load_job(job, ["parallel.groups=1"])
    return best_plan(alone, plan.sizes, 1, 1, Nodes(1, plan.nodes.memory)).seconds


def bench(
    kind: str, inputs: Sequence[str], ranks: Sequence[int], overrides: Sequence[str], folder: Path, launcher: str
) -> str:
    """Write KIND.json and KIND.png, and return the table. Every rank has one thread, unless an override says more.

    Efficiency is work per core and second, over that of the first row. Between sizes, the work is the model's.
    """
    from mpi_tddft.plots.scaling import save_bench

    cases, overrides = _cases(kind, inputs, ranks), ["parallel.threads=1", *overrides]
    launch = _launcher(launcher) if kind != "model" and any(count > 1 for _, count in cases) else []
    jobs = [load_job(input, overrides) for input, _ in cases]
    plans = [make_plan(job, count) for job, (_, count) in zip(jobs, cases, strict=True)]
    rows, speeds = [], []
    for (input, count), job, plan in zip(cases, jobs, plans, strict=True):
        name, prefix = default_name(input), [*launch, "-n", str(count)] if count > 1 else []
        row = _modelled(plan) if kind == "model" else _measure(input, overrides, prefix, folder / f"{name}_n{count}")
        speeds.append(_serial_seconds(job, plan) / (row["seconds"]["total"] * count * row["threads"]))
        rows.append({"name": name, "atoms": plan.sizes.atoms, "efficiency": speeds[-1] / speeds[0]} | row)
    report: Row = {"kind": kind, "measured": kind != "model", "versions": versions(), "rows": rows}
    report |= {"sgemm_gflops_per_core": sgemm_gflops()} if report["measured"] else {}
    with atomic(folder / f"{kind}.json") as path:
        path.write_text(json.dumps(plain(report), indent=2) + "\n")
    save_bench(report, folder / f"{kind}.png")
    return f"{_table(report)}\n\nWritten: {folder / kind}.json and .png"


def _work_lines(rows: list[Row], is_one_job: bool) -> list[list[str]]:
    """CPU time outside MPI. It needs no core for each rank, so a small machine can tell what limits a large one."""
    figures = {"s": lambda work_r, _: sum(work_r), "busiest/mean": lambda work_r, _: max(work_r) / np.mean(work_r)}
    if is_one_job:
        figures["over the first"] = lambda work_r, first_r: sum(work_r) / sum(first_r)
    stages = [stage for stage in rows[0]["work_seconds"] if all(sum(row["work_seconds"][stage]) for row in rows)]
    lines = []
    for title, figure in figures.items():
        for stage in stages:
            values = [figure(row["work_seconds"][stage], rows[0]["work_seconds"][stage]) for row in rows]
            lines.append([f"work, {title}: {stage}", *(f"{value:,.2f}" for value in values)])
    return lines


def _table(report: Row) -> str:
    rows = report["rows"]
    lines = [["Measured" if report["measured"] else "MODEL, not measured", *(row["name"] for row in rows)]]
    lines += [[key, *(str(row[key]) for row in rows)] for key in ("atoms", "ranks", "groups", "threads")]
    for key, title, unit in (
        ("seconds", "s", 1),
        ("stage_memory_mb", "MB per rank", 1),
        ("bytes_sent", "MB sent", 2**20),
    ):
        for stage in dict.fromkeys(stage for row in rows for stage in row[key]):
            if any(row[key].get(stage) for row in rows):
                lines.append([f"{title}: {stage}", *(f"{row[key].get(stage, 0) / unit:,.1f}" for row in rows)])
    if report["kind"] != "size":
        lines.append(["efficiency", *(f"{row['efficiency']:.0%}" for row in rows)])
    if report["measured"]:
        lines += _work_lines(rows, report["kind"] == "strong")
        lines.append(["chi0 GFLOP/s per rank", *(f"{row['chi0_gflops_per_rank'] or 0:.1f}" for row in rows)])
        lines.append(["SGEMM GFLOP/s per core", *[f"{report['sgemm_gflops_per_core']:.1f}"] * len(rows)])
    return table(lines)
