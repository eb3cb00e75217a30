"""The `mpi-tddft` command: its arguments and its exit status. Nothing heavy is imported before they are parsed."""

import argparse
import io
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NoReturn

from mpi_tddft.commands import actions
from mpi_tddft.errors import InputError, describe
from mpi_tddft.observables.listed import OBSERVABLES


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Under a launcher, only the first rank explains."""
        from mpi_tddft.parallel.launch import fail
        from mpi_tddft.parallel.team import ALONE

        fail(ALONE, lambda: print(f"{self.format_usage()}error: {message}", file=sys.stderr, flush=True), 2)
        raise SystemExit(2)


class _Version(argparse.Action):
    def __call__(self, *_: object, **__: object) -> None:
        from mpi_tddft.commands.info import own_version

        print(f"mpi-tddft {own_version()}")
        raise SystemExit(0)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mpi-tddft", description="Optical response by linear-response TDDFT.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Callable[[argparse.Namespace], int], summary: str) -> argparse.ArgumentParser:
        added = subparsers.add_parser(name, help=summary, description=summary)
        added.set_defaults(action=action)
        added.add_argument("--traceback", action="store_true", help="show where an error arose")
        added.add_argument("--verbose", action="store_true", help="show every line of the log")
        return added

    def listed(added: argparse.ArgumentParser, name: str, kind: type, metavar: str, summary: str) -> None:
        added.add_argument(name, nargs="+", action="extend", default=[], type=kind, metavar=metavar, help=summary)

    def job_arguments(added: argparse.ArgumentParser) -> None:
        added.add_argument("input", metavar="INPUT", help="a TOML job, a SIESTA .fdf, a structure, or a label: S4L1")
        listed(added, "--set", str, "TABLE.KEY=VALUE", "change keys")

    run = command("run", actions.run_command, "compute a spectrum, or resume a stopped job")
    job_arguments(run)
    run.add_argument("--output", type=Path, metavar="DIR", help="the results folder (default: results/NAME)")
    run.add_argument("--overwrite", action="store_true", help="replace the results and checkpoints in DIR")

    build = command("build", actions.build_command, "write a job's structure and a picture of it, without computing")
    job_arguments(build)
    build.add_argument("--output", type=Path, metavar="FILE", help="extended XYZ (default: results/NAME.xyz)")

    plan = command("plan", actions.plan_command, "sizes, layout, memory and time, without computing")
    job_arguments(plan)
    plan.add_argument("--ranks", type=int, metavar="N", help="default: 1")
    plan.add_argument("--ranks-per-node", type=int, metavar="N", help="default: one for each core of this machine")

    analyze = command("analyze", actions.analyze_command, "add further results or another broadening to a finished run")
    analyze.add_argument("folder", type=Path, metavar="DIR")
    for listing in (listing for listing in OBSERVABLES if listing.flag):
        energies: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "type": float, "metavar": "EV"}
        form = energies if listing.by_energy else {"action": "store_true"}
        form = energies | {"metavar": "COORDINATE"} if listing.by_point else form
        form = energies | {"type": str, "metavar": listing.words} if listing.words else form
        analyze.add_argument(listing.flag, dest=listing.name, help=f"add what {listing.key} gives", **form)
    listed(analyze, "--partials", str, "FAMILY", "add these families of analysis.partials")
    listed(analyze, "--groups", str, "NAME=ATOMS", "add the partial spectra of groups, such as tip=1,4-6")
    analyze.add_argument("--broadening", type=float, metavar="EV", help="its results go to DIR/broadening_EV")
    analyze.add_argument("--output", type=Path, metavar="DIR", help="write there, and leave the run as it is")
    analyze.add_argument("--ground-state", type=Path, metavar="PATH", help="where ground_state.saved has moved to")
    listed(analyze, "--set", str, "TABLE.KEY=VALUE", "change keys of `parallel`, or response.max_iterations")
    analyze.add_argument("--overwrite", action="store_true", help="replace what the folder that is written holds")

    study = command("study", actions.study_command, "run a series of jobs, and tabulate their results")
    study.add_argument("study", type=Path, metavar="STUDY.toml")
    study.add_argument("--output", type=Path, metavar="DIR", help="the folder that holds a folder for each job")
    study.add_argument("--index", nargs="+", action="extend", type=int, metavar="I", help="run only these jobs")
    study.add_argument("--plan", action="store_true", help="list the jobs and their costs, without computing")
    study.add_argument("--overwrite", action="store_true", help="replace the jobs' results and checkpoints")

    plot = command("plot", actions.plot_command, "draw the results of one or several runs")
    plot.add_argument("folders", nargs="+", type=Path, metavar="DIR")
    plot.add_argument("--kind", help="what to draw (default: all that the results hold)")
    plot.add_argument("--format", help="png, svg or pdf")
    plot.add_argument("--output", type=Path, help="a file or a folder for the pictures")
    plot.add_argument("--axis", default="eV", help="draw spectra against eV or nm (default: eV)")
    plot.add_argument("--unit", default="A2", help="A2 for the cross section, or molar for L/(mol cm) (default: A2)")
    plot.add_argument("--measured", type=Path, metavar="FILE", help="a measured spectrum to lay over the computed one")
    plot.add_argument("--sample", metavar="NAME", help="which of that file's samples, by name or by number")
    plot.add_argument("--range", nargs=2, type=float, metavar=("LOW", "HIGH"), help="the ends of the energy axis")
    listed(plot, "--labels", str, "NAME", "a name for each run, for its title or its place in a legend")
    plot.add_argument("--offset", type=float, metavar="SHARE", help="stack the curves, by this share of the tallest")
    plot.add_argument("--shift", type=float, metavar="EV", help="move the calculated spectra, and say so on the axis")
    plot.add_argument("--directions", metavar="XYZ", help="the fields to draw, or none (default: all, if it is long)")
    plot.add_argument(
        "--family", metavar="NAME", help="only this one of the partials or the hot carriers, such as layer"
    )
    listed(plot, "--size", float, "INCHES", "the width, and perhaps the height")
    plot.add_argument("--style", help="paper, one of matplotlib's styles, or a file of its settings")

    mie = command("mie", actions.mie_command, "the classical, quasi-static spectrum of a sphere or a shell")
    mie.add_argument("diameter", type=float, metavar="DIAMETER", help="in Å")
    mie.add_argument("--inner-diameter", type=float, default=0.0, metavar="DIAMETER", help="of the cavity, in Å")
    mie.add_argument("--medium", type=float, default=1.0, metavar="EPS", help="the medium's dielectric constant")
    mie.add_argument("--core", type=float, metavar="EPS", help="that of the cavity (default: the medium's)")
    mie.add_argument(
        "--dielectric",
        default="johnson-christy",
        metavar="TABLE",
        help="a table of ε or of n and k, or published silver: johnson-christy (default) or babar-weaver",
    )
    mie.add_argument("--output", type=Path, default=Path("results", "mie"), metavar="DIR", help="default: results/mie")

    bench = command(
        "bench", actions.bench_command, "measure scaling, model it, or compare the model with finished runs"
    )
    bench.add_argument("kind", nargs="?", default="size", choices=("size", "strong", "weak", "model", "compare"))
    bench.add_argument("inputs", nargs="*", metavar="INPUT", help="jobs or labels; for compare, results folders")
    listed(bench, "--ranks", int, "N", "one number for size, several for strong and model, one per input for weak")
    listed(bench, "--set", str, "TABLE.KEY=VALUE", "change keys of every job")
    bench.add_argument("--output", type=Path, default=Path("results", "bench"), metavar="DIR")
    bench.add_argument("--launcher", default="mpirun", metavar="COMMAND", help="with its options (default: mpirun)")
    bench.add_argument("--fit", type=Path, metavar="FILE", help="with compare: fit the model's constants into FILE")

    command("info", actions.info_command, "versions, MPI, PETSc, BLAS and threads")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Return the exit status: 0 done, 2 bad input, 1 any other failure."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal need not know Å, or the letters of a path
    # ASE says this on seeing mpi4py, though all our calls to it are serial.
    warnings.filterwarnings("ignore", "MPI was initialized in ase.parallel", FutureWarning)
    arguments = _parser().parse_args(argv)
    from mpi_tddft.job.report import log_to_screen
    from mpi_tddft.parallel.launch import fail, world
    from mpi_tddft.parallel.team import ALONE

    team = ALONE
    try:
        team = world()
        with log_to_screen(verbose=arguments.verbose) if team.rank == 0 else nullcontext():
            return int(arguments.action(arguments))
    except (Exception, KeyboardInterrupt) as error:
        status = 2 if isinstance(error, InputError) else 1
        text = f"error: {describe(error, '. Add --traceback to see where it arose')}\n"
        text = traceback.format_exc() + text if arguments.traceback else text
    fail(team, lambda: print(text, end="", file=sys.stderr, flush=True), status)
    return status
