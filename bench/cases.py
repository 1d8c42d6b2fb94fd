"""A benchmark case: one entrant, on one problem, at one tolerance."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..core.types import Array
from .exact import exact_products


class Instance(NamedTuple):
    """A problem's numbers."""

    cov: Any
    budgets: Array | None = None
    returns: Array | None = None  # whose sample covariance is `cov`
    limits: Any = None
    weight_shift: float | None = None  # the share of the capital that trimming moved

    @property
    def shares(self) -> Array:
        """The budgets, spelled out."""
        n = self.cov.shape[-1]
        return np.full(n, 1 / n) if self.budgets is None else self.budgets


def share_error(instance: Instance, weights: Array) -> float:
    """Recompute max |share / budget − 1| from exact products, with none of the solvers' code."""
    if weights.shape != instance.cov.shape[:-1] or not (weights > 0).all():
        return np.inf
    risks = weights * exact_products(instance.cov, weights)
    return float(np.abs(risks / risks.sum(axis=-1, keepdims=True) / instance.shares - 1).max())


@dataclass(frozen=True, eq=False)
class Problem:
    """A named problem, built when it is first needed."""

    set: str
    name: str
    assets: int
    data: str  # "simulated", or a file's name
    build: Callable[[], Instance]
    judge: Callable[[Instance, Array], float] = share_error
    family: str = ""  # problems of one family differ only in size
    threshold: float | None = None  # at which it was trimmed
    traced: bool = False  # record the error at each iteration
    per_row: bool = False  # report the time per row of weights
    effort: float = 1.0  # its share of the usual timing, for sets of many problems


@functools.lru_cache(maxsize=1)
def instance_of(problem: Problem) -> Instance:
    """Build a problem. Cases come problem by problem, so one is kept at a time."""
    return problem.build()


def as_requested(tol: float, assets: int) -> Sequence[Any]:
    """Give an entrant the verified tolerance itself."""
    return [tol]


@dataclass(frozen=True)
class Entrant:
    """Something to time.

    ``prepare(instance, setting)`` does the untimed work and returns the call to time. A setting
    of None means the entrant's own defaults. ``settings(tol, assets)`` lists those to try, from
    loose to tight.
    """

    name: str
    kind: str  # "ours", "peer" or "plug-in"
    prepare: Callable[[Instance, Any], Callable[[], Any]]
    settings: Callable[[float, int], Sequence[Any]] = as_requested
    requires: str | None = None  # a module
    note: str = ""
    trace: Callable[[Instance, int], Any] | None = None  # the answer after so many iterations
    chosen_as: str | None = None  # the ``--solver`` that enters it, if not its name; or "any"
    build: Callable[[], str] = str  # names the vector instructions that it was compiled for

    def is_among(self, solvers: Sequence[str]) -> bool:
        """Say whether a choice of solvers enters it."""
        return (self.chosen_as or self.name) in (*solvers, "any")


class Case(NamedTuple):
    """One row to measure."""

    problem: Problem
    entrant: Entrant
    tol: float | None  # None: at the entrant's defaults, with no target
    required: bool = False  # failing is a fault in ercbench, not a finding

    @property
    def name(self) -> str:
        """Identify the case, as pytest shows it."""
        tolerance = "defaults" if self.tol is None else f"{self.tol:g}"
        return f"{self.problem.set}-{self.problem.name}-{self.entrant.name}-{tolerance}"
