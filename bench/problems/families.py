"""Seeded families of simulated hard problems. Every one of them has a solution."""

from collections.abc import Callable

import numpy as np

from ...core.types import Array

Instance = tuple[Array, Array | None]  # a covariance and its budgets
Generator = np.random.Generator


def _with_volatilities(matrix: Array, volatility: Array) -> Array:
    scale = volatility / np.sqrt(matrix.diagonal())
    return (matrix + matrix.T) / 2 * np.outer(scale, scale)


def _daily(matrix: Array, rng: Generator) -> Array:
    return _with_volatilities(matrix, rng.uniform(0.01, 0.04, len(matrix)))


def _market(n: int, rng: Generator, rows: int | None = None) -> Array:
    rows = rows or 2 * n + 20
    loadings = np.column_stack([rng.uniform(0.5, 1.3, n), rng.normal(0, 0.3, (n, 4))])
    returns = rng.normal(size=(rows, 5)) @ loadings.T + rng.normal(size=(rows, n))
    return _daily(returns.T @ returns, rng)


def _mixed_signs(n: int, rng: Generator) -> Instance:
    signs = rng.choice([-1.0, 1.0], n)
    return _market(n, rng) * np.outer(signs, signs), None


def _wide_budgets(n: int, rng: Generator) -> Instance:
    budgets = rng.permutation(np.geomspace(1, 1e-7, n))
    return _market(n, rng), budgets / budgets.sum()


def _wide_volatilities(n: int, rng: Generator) -> Instance:
    return _with_volatilities(_market(n, rng), rng.permutation(np.geomspace(1e-6, 100, n))), None


def _duplicates(n: int, rng: Generator) -> Instance:
    originals = (n + 1) // 2
    picks = rng.permutation(np.arange(n) % originals)
    return _market(originals, rng)[np.ix_(picks, picks)], None


def _few_observations(n: int, rng: Generator) -> Instance:
    returns = rng.normal(size=(max(3, n // 10), n))
    returns[0] = rng.uniform(0.5, 2, n)  # one common move rules out a riskless long portfolio
    return _daily(returns.T @ returns, rng), None


def _near_negative_limit(n: int, rng: Generator) -> Instance:
    correlation = np.full((n, n), -(1 - 1e-4) / max(n - 1, 1))
    np.fill_diagonal(correlation, 1)
    budgets = rng.uniform(1, 3, n)  # with equal budgets the start is already the answer
    return _daily(correlation, rng), budgets / budgets.sum()


def _hedged_factors(n: int, rng: Generator) -> Instance:
    loadings = rng.normal(size=(n, max(1, min(20, n // 4))))
    return _daily(loadings @ loadings.T + np.diag(rng.uniform(0.001, 0.01, n)), rng), None


HARD_FAMILIES: dict[str, Callable[[int, Generator], Instance]] = {
    "mixed-signs": _mixed_signs,
    "wide-budgets": _wide_budgets,
    "wide-volatilities": _wide_volatilities,
    "duplicates": _duplicates,
    "few-observations": _few_observations,
    "near-negative-limit": _near_negative_limit,
    "hedged-factors": _hedged_factors,
}


def _plain_market(n: int, rng: Generator) -> Instance:
    return _market(n, rng), None


def _independent(n: int, rng: Generator) -> Instance:
    returns, budgets = rng.normal(size=(n + 5, n)), rng.uniform(1, 10, n)
    return _daily(returns.T @ returns, rng), budgets / budgets.sum()


def _hedged_wide_budgets(n: int, rng: Generator) -> Instance:
    return _hedged_factors(n, rng)[0], _wide_budgets(n, rng)[1]


# The robustness set also has two easy families, and one that is harder than any above.
MORE_FAMILIES: dict[str, Callable[[int, Generator], Instance]] = {
    "market": _plain_market,
    "independent": _independent,
    "hedged-wide-budgets": _hedged_wide_budgets,
}


def hard_problem(family: str, n: int, seed: int = 0) -> Instance:
    """Return one member of a hard family."""
    return HARD_FAMILIES[family](n, np.random.default_rng([seed, n]))


def davies_higham(n: int, zero_share: float, seed: int = 0) -> Array:
    """Return a random correlation matrix with uniform eigenvalues (Davies and Higham 2000).

    A share ``zero_share`` of the eigenvalues is zero.
    """
    from scipy.stats import random_correlation

    rng = np.random.default_rng([seed, n])
    spectrum = rng.uniform(size=n)
    spectrum[: int(zero_share * n)] = 0
    matrix = random_correlation.rvs(spectrum * n / spectrum.sum(), random_state=rng, tol=1e-9)
    return _with_volatilities(matrix, np.ones(n))


def graded_spectrum(n: int, condition: float, seed: int = 0) -> Array:
    """Return a covariance whose eigenvalues fall geometrically to give a condition number.

    The leading eigenvector is a market factor, with the variance of 100 daily stocks. The
    eigenvectors do not depend on the condition number.
    """
    rng = np.random.default_rng([seed, n])
    vectors = np.linalg.qr(
        np.column_stack([rng.uniform(0.5, 1.5, n), rng.normal(size=(n, n - 1))])
    )[0]
    matrix = vectors * np.geomspace(0.02, 0.02 / condition, n) @ vectors.T
    return (matrix + matrix.T) / 2
