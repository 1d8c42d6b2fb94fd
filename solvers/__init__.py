"""Risk budgeting: one `solve`, many methods, one verified `Solution`."""

from .api import solve
from .batch import solve_many
from .low_rank import FactorCovariance, SampleCovariance
from .methods import available_solvers, register_solver
from .solution import BatchSolution, Solution, Status

__all__ = [
    "BatchSolution",
    "FactorCovariance",
    "SampleCovariance",
    "Solution",
    "Status",
    "available_solvers",
    "register_solver",
    "solve",
    "solve_many",
]
