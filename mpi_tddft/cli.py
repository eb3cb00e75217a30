"""The `mpi-tddft` command. Each subcommand imports what it needs only when it runs."""

import argparse
import sys
import traceback
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path

from mpi_tddft.errors import InputError, RunError

Arguments = argparse.Namespace


def _run(arguments: Arguments) -> int:
    from mpi_tddft.job.input import default_name, load_job
    from mpi_tddft.job.report import closing_summary
    from mpi_tddft.parallel.launch import world

    job = load_job(arguments.input, arguments.set)
    folder = arguments.output or Path("results", default_name(arguments.input))
    from mpi_tddft.job.pipeline import run

    result = run(job, folder, overwrite=arguments.overwrite)
    if world().rank == 0:
        print(closing_summary(result, folder), flush=True)
    return 0 if result.converged else 1


def _plot(arguments: Arguments) -> int:
    from mpi_tddft.job.plotting import plot_results

    for path in plot_results(arguments.folders, arguments.kind, arguments.format, arguments.output):
        print(path)
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="mpi-tddft", description="Optical response by linear-response TDDFT.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Callable[[Arguments], int], summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary)
        added.set_defaults(action=action)
        added.add_argument("--traceback", action="store_true", help="show where an error arose")
        return added

    def job_arguments(added: argparse.ArgumentParser) -> None:
        added.add_argument(
            "input", metavar="INPUT", help="a TOML job, a SIESTA .fdf, a structure file, or a label: S4L1"
        )
        added.add_argument(
            "--set", nargs="+", action="extend", default=[], metavar="TABLE.KEY=VALUE", help="change keys"
        )

    run = command("run", _run, "compute a spectrum, or resume a stopped job")
    job_arguments(run)
    run.add_argument("--output", type=Path, metavar="DIR", help="the results folder (default: results/NAME)")
    run.add_argument("--overwrite", action="store_true", help="replace the results and checkpoints in DIR")

    plot = command("plot", _plot, "draw the results of one or several runs")
    plot.add_argument("folders", nargs="+", type=Path, metavar="DIR")
    plot.add_argument("--kind", help="what to draw (default: all that the results hold)")
    plot.add_argument("--format", help="png, svg or pdf")
    plot.add_argument("--output", type=Path, help="a file or a folder for the pictures")
    return parser


def _message(error: BaseException) -> str:
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "interrupted. Run the same command to resume"
    if isinstance(error, MemoryError):
        return "out of memory. `mpi-tddft plan` tells how many ranks and nodes the job needs"
    return f"unexpected {type(error).__name__}: {error}. Add --traceback to see where it arose"


def main(argv: Sequence[str] | None = None) -> int:
    """Return the exit status: 0 done, 2 bad input, 1 any other failure."""
    arguments = _parser().parse_args(argv)
    from mpi_tddft.job.report import log_to_screen
    from mpi_tddft.parallel.launch import fail, world
    from mpi_tddft.parallel.team import ALONE

    team = ALONE
    try:
        team = world()
        with log_to_screen() if team.rank == 0 else nullcontext():
            return int(arguments.action(arguments))
    except (Exception, KeyboardInterrupt) as error:
        status, text = 2 if isinstance(error, InputError) else 1, f"error: {_message(error)}\n"
        text = traceback.format_exc() + text if arguments.traceback else text
    fail(team, lambda: print(text, end="", file=sys.stderr, flush=True), status)
    return status
