"""Failures that reach the user as one message, without a traceback."""


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy. Exit status 2."""


class RunError(RuntimeError):
    """The job could not finish: a full disk, a stop on request. Exit status 1."""


class Stopped(RunError):
    """The job saved its state and stopped, on a signal or at its time limit. Exit status 1."""


class ConvergenceError(RunError):
    """An iteration did not converge. The message says what to try. Exit status 1."""
