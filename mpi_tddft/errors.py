"""Failures that reach the user as one message, without a traceback."""


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy. Exit status 2."""


class RunError(RuntimeError):
    """The job could not finish: a full disk, a stop on request. Exit status 1."""


class Stopped(RunError):
    """The job saved its state and stopped, on a signal or at its time limit. Exit status 1."""


class ConvergenceError(RunError):
    """An iteration did not converge. The message says what to try. Exit status 1."""


def describe(error: BaseException, if_unexpected: str = "") -> str:
    """One line on any failure."""
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "interrupted. Run the same command to resume"
    if isinstance(error, MemoryError):
        return "out of memory. `mpi-tddft plan` tells how many ranks and nodes the job needs"
    return f"unexpected {type(error).__name__}: {error}{if_unexpected}"
