"""Errors, and the checked arrays that every other package builds on."""

from .errors import ConvergenceError, DataWarning, ErcError, InputError, NoSolutionError

__all__ = ["ConvergenceError", "DataWarning", "ErcError", "InputError", "NoSolutionError"]
