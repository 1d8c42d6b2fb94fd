import numpy as np
import pytest


@pytest.fixture(scope="session")
def share_error():
    """The measure of accuracy, in extended precision and with none of the solvers' code."""

    def measure(cov, weights, budgets=None):
        weights = np.asarray(weights, dtype=np.longdouble)
        risks = weights * (np.asarray(cov, dtype=np.longdouble) @ weights)
        budgets = np.ones(len(weights)) if budgets is None else np.asarray(budgets, dtype=float)
        held = budgets > 0
        return float(
            np.abs((risks / risks.sum())[held] / (budgets / budgets.sum())[held] - 1).max()
        )

    return measure


@pytest.fixture
def cov(returns):
    return np.cov(returns.T)
