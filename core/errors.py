"""The exception hierarchy."""

from typing import Any


class ErcError(Exception):
    """Root of every error that ercbench raises on purpose.

    Attributes
    ----------
    solution : Solution, BatchSolution or None
        What had been computed when the error was raised, if anything.
    """

    def __init__(self, message: str, solution: object = None) -> None:
        super().__init__(message)
        self.solution: Any = solution  # its classes are in a package that this one cannot import


class InputError(ErcError, ValueError):
    """Bad input. The message names the asset, row or argument."""


class NoSolutionError(ErcError):
    """The problem is well formed, but no portfolio solves it. The message says why."""


class ConvergenceError(ErcError):
    """A solver stopped short of the tolerance. ``solution`` holds its last iterate."""


class DataWarning(UserWarning):
    """The data was usable, but something was dropped or looks wrong."""
