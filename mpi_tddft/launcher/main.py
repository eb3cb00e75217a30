"""Set up what a command needs, then become that command."""

import os
import re
import sys
from pathlib import Path
from typing import NoReturn

from mpi_tddft.launcher import borrowing, stack, testing
from mpi_tddft.launcher.ahead import compile_ahead
from mpi_tddft.launcher.environment import Environment, SetupError, say
from mpi_tddft.launcher.kernels import compile_kernels
from mpi_tddft.launcher.mpi import find_mpi

COMMANDS = ("run", "build", "plan", "study", "plot", "bench", "info", "analyze", "mie", "--version")
USAGE = """\
usage: ./run INPUT [OPTIONS]        run a TOML job, a SIESTA .fdf, a structure file or a label such as S4L1
       ./run -n N INPUT [OPTIONS]   the same on N ranks; sets up MPI and PETSc on first use
       ./run [-n N] COMMAND ...     build, plan, study, plot, bench, info, analyze or mie
       ./run --setup                install and compile everything now, so that jobs need no network
       ./run test [PYTEST OPTIONS]  set up everything, then run the tests on two workers
       ./run test --quick           only the short tests, which need no MPI

`./run run --help` lists the OPTIONS. docs/installation.md covers clusters."""


def parse(arguments: list[str]) -> tuple[int, list[str]]:
    """The rank count, and the arguments with their command in front."""
    ranks = 1
    if arguments and (option := re.fullmatch(r"-np?=?(.*)", arguments[0])):
        count, *arguments = [option[1], *arguments[1:]] if option[1] else arguments[1:] or [""]
        if not re.fullmatch(r"[1-9][0-9]*", count):
            raise ValueError(f"-n needs a number of ranks from 1, not {count!r}")
        ranks = int(count)
    if not arguments:
        raise ValueError("give an input or a command")
    return ranks, arguments if arguments[0] in (*COMMANDS, "test", "--setup") else ["run", *arguments]


def main() -> NoReturn:
    if sys.argv[1:2] in (["-h"], ["--help"]):
        print(USAGE)
        sys.exit(0)
    try:
        ranks, arguments = parse(sys.argv[1:])
    except ValueError as error:
        say(f"{error}\n\n{USAGE}")
        sys.exit(2)
    # Jobs that follow `--setup` may find the installation read-only.
    bytecode = arguments[0] == "--setup"
    try:
        _launch(Environment(Path(__file__).resolve().parents[2], bytecode), ranks, arguments)
    except (SetupError, OSError) as error:
        say(str(error))
        sys.exit(1)
    except KeyboardInterrupt:
        say("the set-up was interrupted. The same command continues it")
        sys.exit(130)


def _launch(environment: Environment, ranks: int, arguments: list[str]) -> NoReturn:
    command = arguments[0]
    borrowing.recover(environment)
    environment.ensure_package()
    if command in ("run", "study"):
        compile_ahead(environment)
    if command == "--setup" or (ranks > 1 and command != "test"):
        stack.ensure(environment)
    if command == "--setup":
        compile_kernels(environment)
        say("set up: jobs on any number of ranks now need no network")
        sys.exit(0)
    if command == "test":
        line = testing.prepare(environment, arguments[1:])
    else:
        line = [str(environment.python.with_name("mpi-tddft")), *arguments]
        if ranks > 1:
            line = find_mpi(environment.variables()["PATH"]).launch(ranks) + line
    os.execvpe(line[0], line, environment.variables())
