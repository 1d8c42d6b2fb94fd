"""Budgets for groups, split among their members."""

from typing import Any

import numpy as np

from ..core import InputError
from ..core.checks import finite_number
from ..core.groups import checked_groups
from ..core.labels import Array, listing, name_of
from .problem import Problem


def split_budgets(group_budgets: Any, problem: Problem) -> Array:
    """Give each asset its group's budget times its own part of the group's ``budgets``."""
    labels, n, within = problem.cov.labels, problem.n_assets, problem.spread(problem.budgets)
    groups = checked_groups(group_budgets, labels, n, "group_budgets", "budget")
    budgets, owners = np.zeros(n), dict[int, Any]()
    for name, (members, budget) in groups.items():
        if finite_number(budget, f"the budget of group '{name}'") < 0:
            raise InputError(f"the budget of group '{name}' is negative")
        if shared := [k for k in members if k in owners]:
            raise InputError(
                f"groups with budgets must not overlap, but '{owners[shared[0]]}' and '{name}' "
                f"share assets: {listing(name_of(labels, k) for k in shared)}"
            )
        owners |= dict.fromkeys(members, name)
        if budget > 0 and within[members].sum() == 0:
            raise InputError(
                f"group '{name}' has a budget, but the budgets of all its assets are 0"
            )
        budgets[members] = budget * within[members] / (within[members].sum() or 1)
    if left_out := [name_of(labels, k) for k in range(n) if k not in owners]:
        raise InputError(
            f"group_budgets leaves out assets: {listing(left_out)}. To hold none of them, put "
            "them in a group with budget 0"
        )
    return budgets
