"""What trimming and flooring each do to a covariance, and to its ERC portfolio."""

import math
from typing import NamedTuple

import numpy as np

from ..conditioning import Trimmed, erc_condition, floor_eigenvalues
from ..conditioning.rank import condition_number
from ..core import ErcError
from ..core.types import DataFrame, Matrix, Series
from ..solvers import solve


class Treatment(NamedTuple):
    """A figure is None where it is infinite, or needs an ERC portfolio that does not exist."""

    assets: int
    condition_number: float | None
    erc_condition: float | None
    capital_moved: float | None


def compare_treatments(cov: DataFrame, trimmed: Trimmed, threshold: float) -> dict[str, Treatment]:
    """Describe the whole matrix, the trimmed one, and the one floored at ``threshold``."""
    matrices = {"whole": cov, "trimmed": trimmed.cov, "floored": floor_eigenvalues(cov, threshold)}
    solved = {name: _solved(matrix) for name, matrix in matrices.items()}
    before, found = solved["whole"][0], {}
    for name, (weights, kappa) in solved.items():
        moved, condition = None, condition_number(np.asarray(matrices[name]))
        if before is not None and weights is not None:
            moved = float(before.sub(weights, fill_value=0).abs().sum() / 2)
        finite = condition if math.isfinite(condition) else None
        found[name] = Treatment(len(matrices[name]), finite, kappa, moved)
    return found


def _solved(cov: Matrix) -> tuple[Series | None, float | None]:
    try:
        weights = solve(cov).weights
        assert isinstance(weights, Series)
        return weights, erc_condition(cov, weights)
    except ErcError:
        return None, None
