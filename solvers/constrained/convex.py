"""The two convex formulations: quick steps first, then exact ones, then a search for λ."""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core import NoSolutionError
from ...core.types import Array
from ..covariance import DenseCovariance
from ..kernels import lapack
from ..low_rank import LowRankCovariance
from ..problem import NOTHING, Attempt, Problem
from ..solution import DONE, OUT_OF_ITERATIONS, STALLED
from . import path
from .certificate import Limits
from .feasibility import require_feasible
from .point import Model
from .system import NO_MATRIX, System

NAME = "interior-point"
_STEPS = {path.MARKET: 40, path.LEARNING: 70, path.BOLD: 60, path.CAUTIOUS: 300}
_MARKET_ASSETS, _LEARNING_ASSETS = 12, 80  # below these, factoring Σ itself is as quick
_TWIN_SECONDS_PER_ASSET = 5e-4


def solve_convex(problem: Problem, system: System, guess: Array, homogeneous: bool) -> Attempt:
    """Solve `barrier`, where λ makes the weights sum to 1, or `homogeneous`."""
    model, limits = _model(problem), system.for_kernels(with_sum=homogeneous)
    mode, attempts = path.HOMOGENEOUS if homogeneous else path.BARRIER, []
    path.follow.is_ready(_TWIN_SECONDS_PER_ASSET * len(guess))  # a huge problem is worth compiling
    for pace in _paces(model, limits):
        attempts.append(last := _follow(problem, model, limits, guess, mode, pace)[0])
        if last.error <= problem.tol:
            return last
    require_feasible(system)
    if system.ellipsoids:
        problem.cov.check_semidefinite()
        _require_ellipsoids_within_reach(problem, system, guess)
    if problem.max_iter is not None and last.stop == OUT_OF_ITERATIONS:
        return last
    problem.cov.check_semidefinite()
    attempts.append(_follow(problem, model, limits, guess, mode, path.CAUTIOUS)[0])
    if attempts[-1].error > problem.tol:
        search = _MultiplierSearch(problem, model, limits, guess, homogeneous)
        attempts += search.attempts()
        near = search.crossed or min(one.error for one in attempts) < 1e-5
        if not (homogeneous or near or math.isinf(search.nearest)):
            raise NoSolutionError(
                "the constraints are feasible, but formulation 'barrier' has no multiplier λ that "
                f"makes the weights sum to 1 (the nearest sum is {1 + search.nearest:.6g}). "
                'Pass formulation="homogeneous", or --formulation homogeneous, which always '
                "has an answer"
            )
    best = min(attempts, key=lambda one: one.error)
    stop = DONE if best.error <= problem.tol else STALLED
    return replace(best, stop=stop, iterations=sum(one.iterations for one in attempts))


def _model(problem: Problem) -> Model:
    cov = problem.cov
    if isinstance(cov, DenseCovariance):
        form = cov.matrix, NO_MATRIX, NOTHING
    else:
        assert isinstance(cov, LowRankCovariance)
        if len(cov.root) <= 2 * cov.root.shape[1]:  # the matrix is about as small as its root
            form = cov.dense(), NO_MATRIX, NOTHING
        else:
            form = NO_MATRIX, cov.root.T.copy(), cov.specific
    return Model(*form, cov.variances.copy(), problem.budgets, NOTHING)


def _paces(model: Model, limits: Limits) -> Iterator[int]:
    """Offer ever dearer ways to step: a market's few factors carry nearly all the curvature."""
    n = len(model.cov)
    if n >= _MARKET_ASSETS and len(limits.pulls) == 0:  # an ellipsoid makes every factor count
        yield path.MARKET
    if n >= _LEARNING_ASSETS:
        yield path.LEARNING
    yield path.BOLD


def _follow(
    problem: Problem,
    model: Model,
    limits: Limits,
    guess: Array,
    mode: int,
    pace: int,
    multiplier: float = 0.0,
) -> tuple[Attempt, float]:
    """Run the method once. Also return what the weights summed to before they were scaled."""
    out, most_steps = np.empty((2, len(guess))), _STEPS[pace]
    if problem.max_iter is not None and mode != path.FIXED:
        most_steps = min(most_steps, problem.max_iter) if pace < path.BOLD else problem.max_iter
    course = path.Course(mode, pace, multiplier, problem.tol, most_steps)
    stop, steps, error, variance, gross = path.follow.direct(
        model, limits, course, guess, lapack.routines(), out
    )
    if not math.isfinite(gross):
        out[0], out[1] = guess, 0
    return Attempt(out, stop, steps, error, variance, NAME), gross


def _require_ellipsoids_within_reach(problem: Problem, system: System, guess: Array) -> None:
    """Raise `NoSolutionError` if no portfolio within the other limits is in an ellipsoid."""
    others = system._replace(ellipsoids=[]).for_kernels(with_sum=True)
    for pull, offset, radius, name in system.ellipsoids:
        model, proven, least = _model(problem)._replace(tilt=pull), False, math.inf
        squared = float(guess @ (problem.cov.times(guess) - 2 * pull)) + offset
        for precision in (1e-2, 1e-3, 1e-5, 1e-7):  # the finer, the likelier it is to stall
            # Minimising half the squared distance under a barrier leaves it at most λ too high.
            multiplier = precision * max(squared, radius**2)
            attempt = _at_multiplier(problem, model, others, guess, multiplier)[0]
            if attempt.stop == DONE:
                weights = attempt.out[0]
                squared = float(weights @ (problem.cov.times(weights) - 2 * pull)) + offset
                proven, least = proven or squared - 2 * multiplier > radius**2, min(least, squared)
            if least <= radius**2 or (proven and precision <= 1e-5):
                break
        if proven:
            raise NoSolutionError(
                f"no fully invested portfolio within the limits meets {name}: the least within "
                f"reach is about {math.sqrt(least) / radius:.3g} times that"
            )


def _at_multiplier(
    problem: Problem, model: Model, limits: Limits, guess: Array, multiplier: float
) -> tuple[Attempt, float]:
    """Solve the convex problem of one λ."""
    found = _follow(problem, model, limits, guess, path.FIXED, path.BOLD, multiplier)
    if found[0].stop == DONE:
        return found
    return _follow(problem, model, limits, guess, path.FIXED, path.CAUTIOUS, multiplier)


class _MultiplierSearch:
    """The safe way to λ: scan for a change of sign and bisect, with a convex solve at each."""

    def __init__(
        self, problem: Problem, model: Model, limits: Limits, guess: Array, homogeneous: bool
    ) -> None:
        self.limits = limits
        self.problem, self.model, self.guess, self.homogeneous = problem, model, guess, homogeneous
        self.unit = float(guess**2 @ model.variances)
        self.nearest, self.crossed = math.inf, False
        self.point = functools.cache(self._point)

    def _point(self, exponent: float) -> tuple[Attempt, float]:
        """Solve at one λ. Also return a quantity that is zero at the right λ; NaN on a failure."""
        multiplier = self.unit * math.exp(exponent)
        attempt, gross = _at_multiplier(
            self.problem, self.model, self.limits, self.guess, multiplier
        )
        if attempt.stop != DONE:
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
