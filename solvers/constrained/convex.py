"""The two convex formulations: quick steps first, then exact ones, then a search for λ."""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core import NoSolutionError
from ...core.labels import Array
from ..covariance import DenseCovariance
from ..kernels import lapack
from ..low_rank import LowRankCovariance, sketch
from ..problem import NOTHING, Attempt, Problem
from ..solution import DONE, OUT_OF_ITERATIONS, STALLED
from . import path
from .certificate import Model
from .feasibility import require_feasible
from .limits import Constraints

NAME = "interior-point"
_NO_MATRIX = np.empty((0, 0))
_STEPS = {path.MARKET: 40, path.BOLD: 60, path.CAUTIOUS: 300}
_MARKET_ASSETS, _SKETCHED_ASSETS, _SKETCH_RANK = 12, 200, 24


def solve_convex(problem: Problem, system: Constraints, guess: Array, homogeneous: bool) -> Attempt:
    """Solve `barrier`, where λ makes the weights sum to 1, or `homogeneous`."""
    model, attempts = _model(problem, system, homogeneous), list[Attempt]()
    mode = path.HOMOGENEOUS if homogeneous else path.BARRIER
    for stand_in, pace in _paces(problem, model, guess):
        attempts.append(last := _follow(problem, stand_in, guess, mode, pace)[0])
        if last.error <= problem.tol:
            return last
    require_feasible(problem, system)
    if problem.max_iter is not None and last.stop == OUT_OF_ITERATIONS:
        return last
    problem.cov.check_semidefinite()
    attempts.append(_follow(problem, model, guess, mode, path.CAUTIOUS)[0])
    if attempts[-1].error > problem.tol:
        search = _MultiplierSearch(problem, model, guess, homogeneous)
        attempts += search.attempts()
        if not (homogeneous or search.crossed or min(one.error for one in attempts) < 1e-5):
            raise NoSolutionError(
                "the constraints are feasible, but formulation 'barrier' has no multiplier λ that "
                f"makes the weights sum to 1 (the nearest sum is {1 + search.nearest:.6g}). "
                'Pass formulation="homogeneous", or --formulation homogeneous, which always '
                "has an answer"
            )
    best = min(attempts, key=lambda one: one.error)
    stop = DONE if best.error <= problem.tol else STALLED
    return replace(best, stop=stop, iterations=sum(one.iterations for one in attempts))


def _model(problem: Problem, system: Constraints, homogeneous: bool) -> Model:
    cov = problem.cov
    if isinstance(cov, DenseCovariance):
        form = cov.matrix, _NO_MATRIX, NOTHING
    else:
        assert isinstance(cov, LowRankCovariance)
        small = len(cov.root) <= 2 * cov.root.shape[1]
        form = (
            (cov.matrix(), _NO_MATRIX, NOTHING)
            if small
            else (_NO_MATRIX, cov.root.T.copy(), cov.specific)
        )
    return limits_model(problem, system, homogeneous, form)


def limits_model(
    problem: Problem,
    system: Constraints,
    homogeneous: bool = True,
    form: tuple[Array, Array, Array] = (_NO_MATRIX, _NO_MATRIX, NOTHING),
) -> Model:
    """Write the limits as the kernels take them; if ``homogeneous``, with the sum as a last row."""
    rows, limits = system.rows, system.limits
    if homogeneous:
        rows, limits = np.ones((len(rows) + 1, rows.shape[1])), np.ones(len(rows) + 1)
        rows[:-1], limits[:-1] = system.rows, system.limits
    return Model(
        *form,
        problem.cov.variances.copy(),
        problem.budgets,
        system.lower,
        system.upper,
        rows,
        limits,
        system.inequalities,
        system.current,
        system.turnover,
    )


def _paces(problem: Problem, model: Model, guess: Array) -> Iterator[tuple[Model, int]]:
    """Offer ever dearer stand-ins for Σ: a market's few factors carry nearly all the curvature."""
    if len(model.cov) >= _MARKET_ASSETS and problem.max_iter is None:
        yield model, path.MARKET
        if len(model.cov) >= _SKETCHED_ASSETS:
            few = sketch(model.cov, guess / np.sqrt(problem.budgets), _SKETCH_RANK)
            yield model._replace(factors=few.root.T.copy(), specific=few.specific), path.BOLD
    yield model, path.BOLD


def _follow(
    problem: Problem, model: Model, guess: Array, mode: int, pace: int, multiplier: float = 0.0
) -> tuple[Attempt, float]:
    out, limit = np.empty((2, len(guess))), problem.max_iter
    limit = _STEPS[pace] if limit is None or mode == path.FIXED else limit
    run = path.follow.unchecked or path.follow
    stop, steps, error, variance, gross = run(
        *model, guess, mode, pace, multiplier, problem.tol, limit, lapack.routines(), out
    )
    if not np.isfinite(gross):
        out[0], out[1] = guess, 0
    return Attempt(out, stop, steps, error, variance, NAME), gross


class _MultiplierSearch:
    """The safe way to λ: scan for a change of sign and bisect, with a convex solve at each."""

    def __init__(self, problem: Problem, model: Model, guess: Array, homogeneous: bool) -> None:
        self.problem, self.model, self.guess, self.homogeneous = problem, model, guess, homogeneous
        self.unit = float(guess**2 @ model.variances)
        self.nearest, self.crossed = math.inf, False
        self.point = functools.cache(self._point)

    def _point(self, exponent: float) -> tuple[Attempt, float]:
        """Solve at one λ. Also return a quantity that is zero at the right λ; NaN on a failure."""
        multiplier = self.unit * math.exp(exponent)
        for pace in (path.BOLD, path.CAUTIOUS):
            attempt, gross = _follow(
                self.problem, self.model, self.guess, path.FIXED, pace, multiplier
            )
            if attempt.stop == DONE:
                break
        else:
            return replace(attempt, error=math.inf), math.nan
        if self.homogeneous:
            miss = math.log(multiplier) - math.log(max(attempt.variance, 1e-300))
            return replace(attempt, error=attempt.error + abs(miss)), miss
        self.nearest = min(self.nearest, gross - 1, key=abs)
        return attempt, 0.0 if abs(gross - 1) < 1e-14 else gross - 1

    def excess(self, exponent: float) -> float:
        """Return what is zero at the right λ."""
        return self.point(exponent)[1]

    def attempts(self) -> Iterator[Attempt]:
        """Yield the solution at each λ that may be right, until one is."""
        from scipy.optimize import brentq

        for low, high in self._brackets():
            self.crossed = True
            try:
                root = brentq(self.excess, low, high, xtol=1e-14, disp=False)
            except ValueError:  # a solve failed on the way
                continue
            yield self.point(root)[0]
            if self.point(root)[0].error <= self.problem.tol:
                return

    def _brackets(self) -> Iterator[tuple[float, float]]:
        from scipy.optimize import minimize_scalar

        reaches = [0.4 * k + 0.03 * k * k for k in range(27)]  # to e^±30
        known = dict[float, float]()
        for exponent in (way * reach for reach in reaches for way in (1, -1)):
            if exponent not in known and not math.isnan(excess := self.excess(exponent)):
                neighbour = min(known, key=lambda other: abs(other - exponent), default=None)
                known[exponent] = excess
                if neighbour is not None and excess * known[neighbour] <= 0:
                    yield neighbour, exponent
        # The sum need not rise with λ, so it can reach 1 and turn back between two of the values.
        grid = sorted(known)
        for before, at, after in zip(grid, grid[1:], grid[2:], strict=False):
            if abs(known[at]) < min(abs(known[before]), abs(known[after])) - 1e-9:
                side = math.copysign(1, known[at])
                turn = minimize_scalar(
                    lambda e, side=side: side * self.excess(e), bounds=(before, after)
                )
                if turn.fun <= 0:
                    yield before, float(turn.x)
