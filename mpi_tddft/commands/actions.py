"""What each subcommand does. It imports what it needs only when it runs, and returns the exit status."""

import atexit
import gc
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi_tddft.errors import InputError
from mpi_tddft.observables.listed import OBSERVABLES
from mpi_tddft.printing import say


@contextmanager
def _importing() -> Iterator[None]:
    """Imports make a few hundred thousand objects that stay. Searching them for garbage only costs time."""
    if "mpi_tddft.job.pipeline" in sys.modules:  # a script that calls the command keeps its own collector
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)


def run_command(given: Namespace) -> int:
    from mpi_tddft.settings.reading import default_name, load_job

    job = load_job(given.input, given.set)
    folder = given.output or Path("results", default_name(given.input))
    with _importing():
        from mpi_tddft.job.closing import closing_summary
        from mpi_tddft.job.pipeline import run

    result = run(job, folder, overwrite=given.overwrite)
    say(closing_summary(result, folder))
    return 0 if result.converged else 1


def build_command(given: Namespace) -> int:
    from mpi_tddft.commands.build import write_built
    from mpi_tddft.parallel.launch import world
    from mpi_tddft.settings.reading import default_name, load_job

    job = load_job(given.input, given.set)
    path = given.output or Path("results", default_name(given.input) + ".xyz")
    say(world().on_first(lambda: write_built(job, path)))
    return 0


def plot_command(given: Namespace) -> int:
    from mpi_tddft.commands.plot import chosen_scales, plot_results
    from mpi_tddft.commands.plot_options import chosen_options, chosen_view

    scales = chosen_scales(given.axis, given.unit, given.measured, given.sample, given.kind)
    scales = chosen_view(scales, given.range, given.shift, given.directions, given.family)
    options = chosen_options(given.labels, given.offset, given.size, given.style)
    for path in plot_results(given.folders, given.kind, given.format, given.output, scales, options):
        say(str(path))
    return 0


def study_command(given: Namespace) -> int:
    from mpi_tddft.study.runner import command

    return command(given.study, given.output, given.index, given.plan, given.overwrite)


def plan_command(given: Namespace) -> int:
    from mpi_tddft.job.planning import plan_in_words
    from mpi_tddft.parallel.launch import world
    from mpi_tddft.settings.reading import load_job

    job, ranks = load_job(given.input, given.set), world().size if given.ranks is None else given.ranks
    say(world().on_first(lambda: plan_in_words(job, ranks, given.ranks_per_node)))
    return 0


def analyze_command(given: Namespace) -> int:
    from mpi_tddft.job.analyze import analyze
    from mpi_tddft.job.closing import closing_summary

    wanted = {listing: vars(given)[listing.name] for listing in OBSERVABLES if listing.flag}
    places = given.output, given.ground_state
    options = {"families": given.partials, "groups": given.groups, "overrides": given.set, "overwrite": given.overwrite}
    result, folder = analyze(given.folder, wanted, given.broadening, *places, **options)
    say(closing_summary(result, folder))
    return 0 if result.converged else 1


def bench_command(given: Namespace) -> int:
    from mpi_tddft.bench.compare import compare
    from mpi_tddft.bench.scaling import bench
    from mpi_tddft.parallel.launch import world

    if world().size > 1:
        raise InputError("bench starts its own ranks. Run it without mpirun, and give --ranks")
    if given.kind == "compare":
        say(compare(given.inputs, given.fit))
    elif given.fit:
        raise InputError("--fit belongs to `bench compare`. Give that the folders of finished runs")
    else:
        say(bench(given.kind, given.inputs, given.ranks, given.set, given.output, given.launcher))
    return 0


def info_command(_: Namespace) -> int:
    from mpi_tddft.commands.info import describe_installation
    from mpi_tddft.parallel.launch import world

    say(describe_installation(world()))
    return 0


def mie_command(given: Namespace) -> int:
    from mpi_tddft.commands.mie import write_mie
    from mpi_tddft.parallel.launch import world

    settings = given.dielectric, given.diameter, given.inner_diameter, given.medium, given.core
    say(world().on_first(lambda: write_mie(given.output, *settings)))
    return 0
