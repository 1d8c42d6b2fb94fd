"""What the solvers return."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from ..core.labels import Array

# Why a kernel stopped. Only the recomputed error decides whether it converged.
DONE, OUT_OF_ITERATIONS, STALLED, INVALID = range(4)


class Status(StrEnum):
    """How a solve ended. Each member equals its string."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max-iterations"
    STALLED = "stalled"
    NO_SOLUTION = "no-solution"


@dataclass(frozen=True, eq=False)
class Solution:
    """A risk budgeting portfolio and the evidence for it.

    Per-asset values are read-only arrays, or Series when the covariance had labels.

    Attributes
    ----------
    weights : ndarray or Series
        Their absolute values sum to 1, unless a target volatility rescaled them.
    risk_contributions : ndarray or Series
        Each asset's share of the risk. They sum to 1.
    volatility : float
        Of the portfolio, in the covariance's own period.
    error : float
        ``max |share / budget - 1|``, recomputed from the weights and the caller's matrix.
        Under binding constraints, a scaled optimality residual.
    iterations : int
        Newton steps, sweeps or SLSQP iterations.
    converged : bool
        ``error <= tol``, and nothing else.
    status : Status
    method : str
        The method that produced the weights.
    binding : tuple of str
        The constraints that hold with equality.
    risk : float
        The value of the risk measure. For a covariance it is the volatility.
    scenario_weights : ndarray, Series or None
        The certificate of a measure on scenarios: see docs/measures.md.
    peak_weights : ndarray or None
        The rest of it for CDaR: a weight for the start, and one for the end of each period.
    trades : ndarray, Series or None
        The weights less ``current``, if that was given.
    """

    weights: Any
    risk_contributions: Any
    volatility: float
    error: float
    iterations: int
    converged: bool
    status: Status
    method: str
    binding: tuple[str, ...] = ()
    _budgets: Array | None = None
    scenario_weights: Any = None
    peak_weights: Any = None
    trades: Any = None
    _risk: float | None = None

    @property
    def risk(self) -> float:
        """The value of the risk measure."""
        return self.volatility if self._risk is None else self._risk

    @property
    def budget_gaps(self) -> Any:
        """Each asset's risk share minus its budget."""
        budgets = 1 / len(self.weights) if self._budgets is None else self._budgets
        return self.risk_contributions - budgets


class Draft:
    """A `Solution` while it is filled in. A frozen __init__ takes as long as a solve."""


@dataclass(frozen=True, eq=False)
class BatchSolution:
    """The results of `solve_many`, a row for each problem.

    Attributes
    ----------
    weights : ndarray of shape (m, n)
        All zero for a problem whose input was refused.
    error, iterations, converged : ndarray of shape (m,)
        As in `Solution`. The error of a refused problem is infinite.
    failures : mapping of int to str
        The cause, for each problem that did not converge.
    """

    weights: Array
    error: Array
    iterations: Any
    converged: Any
    failures: Mapping[int, str]
