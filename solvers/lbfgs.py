"""SciPy's L-BFGS on the convex objective ½ xᵀΣx − Σ b ln x, in the logarithms of x."""

import contextlib
import math

import numpy as np

from ..core.types import Array
from .solution import DONE, OUT_OF_ITERATIONS, STALLED

_ROUNDS = 30
_LONGEST_MOVE = 20.0  # of a logarithm in one round, so that no trial step overflows


class _ReachedError(Exception):
    """Leaves SciPy's driver, which has no stopping rule on our error."""


def run(cov: Array, budgets: Array, x: Array, tol: float, max_iter: int) -> tuple[int, int]:
    """Improve ``x`` in place; return the status and the iterations.

    The objective's value cannot resolve the last eight digits of the weights. So each round
    minimises its change from an anchor, and the next round anchors where that one ended.
    """
    from scipy.optimize import Bounds, minimize

    best, iterations, anchor = math.inf, 0, x.copy()

    def evaluate(z: Array, marginal: Array, unit: Array, size: float) -> tuple[float, Array]:
        nonlocal best
        step = anchor * np.expm1(z * unit)
        image = cov @ step
        risks = (anchor + step) * (marginal + image)
        if (error := np.abs(risks / (risks.sum() * budgets) - 1).max()) < best:
            best, x[:] = error, anchor + step
        if error <= 0.99 * tol:
            raise _ReachedError
        change = step @ (marginal + image / 2) - budgets @ (z * unit)
        return float(change / size**2), (risks - budgets) * unit / size**2

    def count(_: Array) -> None:
        nonlocal iterations
        iterations += 1

    with np.errstate(all="ignore"), contextlib.suppress(_ReachedError):
        for _ in range(_ROUNDS):
            if iterations >= max_iter or not 0 < (variance := anchor @ cov @ anchor) < math.inf:
                break
            anchor /= math.sqrt(variance)
            marginal = cov @ anchor
            unit = 1 / np.sqrt(budgets + cov.diagonal() * anchor**2)
            size = float(np.linalg.norm(unit * (anchor * marginal - budgets))) or 1.0
            unit *= size
            found = minimize(
                evaluate,
                np.zeros(len(x)),
                (marginal, unit, size),
                method="L-BFGS-B",
                jac=True,
                bounds=Bounds(-_LONGEST_MOVE / unit, _LONGEST_MOVE / unit),
                callback=count,
                options={"ftol": 1e-15, "gtol": 0, "maxiter": max_iter - iterations},
            )
            anchor *= np.exp(found.x * unit)
    if best <= 0.99 * tol:
        return DONE, iterations
    return OUT_OF_ITERATIONS if iterations >= max_iter else STALLED, iterations
