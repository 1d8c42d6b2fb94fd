"""Named groups of assets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .errors import InputError
from .labels import Labels, positions_of


def checked_groups(
    groups: Any, labels: Labels, n: int, argument: str, figures: str = ""
) -> dict[Any, tuple[Any, ...]]:
    """Return each group as its members' positions, followed by its figures.

    ``figures`` lists what follows the assets, such as "lower, upper". Without any, a group is just
    its assets.
    """
    form = f"(assets, {figures})" if figures else "assets"
    if not isinstance(groups, Mapping):
        raise InputError(f"{argument} must be a dict of name: {form}")
    checked = {}
    for name, group in groups.items():
        what, group = f"group '{name}'", group if figures else (group,)
        if not isinstance(group, tuple | list) or len(group) != 1 + len(figures.split()):
            raise InputError(f"{what} must be {form}")
        assets = [group[0]] if np.isscalar(group[0]) else list(() if group[0] is None else group[0])
        if not assets or any(isinstance(asset, bool | np.bool_ | list) for asset in assets):
            raise InputError(f"{what} must list its assets by name")
        checked[name] = (list(dict.fromkeys(positions_of(assets, labels, n, what))), *group[1:])
    return checked
