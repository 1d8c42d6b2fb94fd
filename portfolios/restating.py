"""Per-asset options, restated for the assets that are eligible and that trimming kept."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core import InputError, NoSolutionError
from ..core.checks import checked_bounds
from ..core.groups import checked_groups
from ..core.labels import Labels, per_asset
from ..solvers.constrained.limits import linear_rows
from .window import Universe


def restated(
    options: Mapping[str, Any], universe: Universe, kept: Any, named: bool
) -> dict[str, Any]:
    """Return the options by position among the kept assets; groups by name if ``named``."""
    assets, n = universe.assets, len(universe.assets)
    result = {name: value for name, value in options.items() if value is not None}
    place = dict(zip(kept.tolist(), assets[kept] if named else range(len(kept)), strict=True))

    def refuse(what: str, members: Any) -> Exception:
        if np.isin(members, universe.present).any():
            return InputError(f"trimming dropped {what}, which has a lower bound")
        return NoSolutionError(f"{what} is not eligible, so its lower bound cannot be met")

    for name in {"budgets", "signs"} & set(result):
        result[name] = per_asset(result[name], assets, n, name)[kept]
    if "current" in result:
        current = per_asset(result["current"], assets, n, "current", fill=0.0)
        result["current"] = spread_over(current, kept)
    if "bounds" in result:
        lower, upper = checked_bounds(result["bounds"], assets, n)
        floors = np.maximum(lower, -upper)
        if np.ptp(floors.clip(min=0)) > 0:  # a floor for every asset is one for every eligible one
            for k in np.setdiff1d(np.flatnonzero(floors > 0), kept)[:1]:
                raise refuse(f"asset '{assets[k]}'", k)
        result["bounds"] = lower[kept], upper[kept]
    for option, form in (("groups", "lower, upper"), ("group_budgets", "budget")):
        if option in result:
            groups = checked_groups(result[option], assets, n, option, form)
            result[option] = {}
            for name, (members, *limits) in groups.items():
                if left := [place[k] for k in members if k in place]:
                    result[option][name] = (left, *limits)
                elif option == "groups" and ((limits[0] or 0) > 0 or (limits[1] or 0) < 0):
                    raise refuse(f"all of group '{name}'", members)
    if "linear" in result:
        result["linear"] = _linear(result["linear"], assets, kept, named)
    return result


def spread_over(current: Any, kept: Any) -> Any:
    """Move the holdings that must be sold into the others, so that they use up no turnover."""
    left = current[kept]
    gross = np.abs(left).sum()
    return (
        left * (np.abs(current).sum() / gross) if gross > 0 and len(kept) < len(current) else left
    )


def _linear(linear: Any, assets: Labels, kept: Any, named: bool) -> Any:
    import pandas as pd

    entries = linear_rows(linear, assets, len(assets))
    rows = np.array([row[kept] for row, *_ in entries]).reshape(-1, len(kept))
    names = linear[0].index if isinstance(linear[0], pd.DataFrame) else None
    return pd.DataFrame(rows, names, assets[kept]) if named else rows, [e[1] for e in entries]
