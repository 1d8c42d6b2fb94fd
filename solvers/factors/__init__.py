"""Risk by factor: loadings, and budgets on factors."""

from .budgeting import FactorSolution, solve_factors

__all__ = ["FactorSolution", "solve_factors"]
