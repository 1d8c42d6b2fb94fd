"""Risk budgeting within bounds, groups, linear limits and a turnover."""

from .route import FORMULATIONS, solve_constrained

__all__ = ["FORMULATIONS", "solve_constrained"]
