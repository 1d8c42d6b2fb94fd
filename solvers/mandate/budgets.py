"""``budgets``, ``group_budgets`` and ``signs``: who carries the risk, and on which side."""

from typing import NamedTuple, Self

import numpy as np

from ...core import InputError
from ...core.assets import Assets
from ...core.checks import finite_number
from ...core.labels import listing
from ...core.types import Array, Name
from ...core.warning import warn
from ..problem import checked_signs, normalised_budgets
from .limit import Keywords, Scope


class Budgets(NamedTuple):
    """Each asset's budget on the whole universe; None if they are equal."""

    shares: Array | None = None
    signs: Array | None = None
    groups: dict[Name, list[int]] | None = None  # those that keep their budget as members leave

    @classmethod
    def read(cls, given: Keywords, assets: Assets) -> Self:
        """Check the keywords, and split each group's budget among its members."""
        shares = signs = groups = None
        if "budgets" in given:
            stated = assets.numbers(given["budgets"], "budgets")
            shares = normalised_budgets(stated, assets.labels, assets.n)
        if "signs" in given:
            signs = checked_signs(assets.numbers(given["signs"], "signs"), assets.labels, assets.n)
        if "group_budgets" in given:
            within = np.ones(assets.n) if shares is None else shares
            shares, groups = _split(given["group_budgets"], within, assets)
        return cls(shares, signs, groups)

    def restrict(self, scope: Scope) -> Self:
        """Return the budgets of the kept assets alone, and warn of a group that has none left."""
        if scope.kept is None:
            return self
        signs = None if self.signs is None else self.signs[scope.kept]
        if self.shares is None:
            return self._replace(signs=signs)
        shares = self.shares * ~scope.dropped(len(self.shares))
        if not shares.any():
            raise InputError("no asset that has a budget is eligible")
        for name, members in (self.groups or {}).items():
            budget, left = self.shares[members].sum(), shares[members].sum()
            if left > 0:
                shares[members] *= budget / left
            elif budget > 0:
                cause = "trimming dropped" if scope.was_trimmed(members) else "too few returns for"
                warn(f"{cause} all of group '{name}', so its budget goes to the other groups")
        return self._replace(shares=shares[scope.kept], signs=signs, groups=None)


def _split(given: object, within: Array, assets: Assets) -> tuple[Array, dict[Name, list[int]]]:
    """Give each asset its group's budget times its own part of the group's ``within``."""
    groups = assets.groups(given, "group_budgets", "budget")
    shares, owners = np.zeros(assets.n), dict[int, Name]()
    for name, (members, figures) in groups.items():
        if (budget := finite_number(figures[0], f"the budget of group '{name}'")) < 0:
            raise InputError(f"the budget of group '{name}' is negative")
        if shared := [i for i in sorted(members) if i in owners]:
            raise InputError(
                f"groups with budgets must not overlap, but '{owners[shared[0]]}' and '{name}' "
                f"share assets: {listing(assets.names(shared))}"
            )
        owners |= dict.fromkeys(members, name)
        if budget > 0 and not members:
            warn(f"no column is in group '{name}', so its budget goes to the other groups")
        elif budget > 0 and within[members].sum() == 0:
            raise InputError(
                f"group '{name}' has a budget, but the budgets of all its assets are 0"
            )
        shares[members] = budget * within[members] / (within[members].sum() or 1)
    if left_out := [i for i in range(assets.n) if i not in owners]:
        raise InputError(
            f"group_budgets leaves out assets: {listing(assets.names(left_out))}. To hold none of "
            "them, put them in a group with budget 0"
        )
    shares = normalised_budgets(shares, assets.labels, assets.n)
    return shares, {name: group[0] for name, group in groups.items()}
