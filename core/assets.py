"""The assets that a user's arguments speak of, and reading those arguments by name."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import SupportsIndex, TypeAlias

import numpy as np

from .errors import InputError
from .labels import name_of, per_asset, places_of, unknown_assets
from .types import Array, Index, Labels, Name, Series

_NO_NAMES = frozenset({bool, np.bool_, list})  # True would pass for the asset at position 1


# A group's members by position, and whatever figures came with them.
Group: TypeAlias = tuple[list[int], Sequence[object]]


class Assets:
    """A universe of ``n`` assets. With ``ignore_unknown``, other names are passed over."""

    def __init__(self, labels: Labels, n: int, ignore_unknown: bool = False) -> None:
        self.labels, self.n, self.ignore_unknown = labels, n, ignore_unknown
        self._places: dict[Hashable, int] | None = None

    @property
    def places(self) -> dict[Hashable, int]:
        """The position of each name."""
        if self._places is None:
            self._places = places_of(self.labels, self.n)
        return self._places

    def name(self, position: SupportsIndex) -> str:
        """Name an asset for a message."""
        return name_of(self.labels, position)

    def names(self, positions: list[int]) -> list[str]:
        """Name many assets, which is much quicker than one at a time."""
        if self.labels is None or not positions:
            return list(map(str, positions))
        return [f"'{label}'" for label in self.labels.take(positions).tolist()]

    def numbers(self, values: object, what: str, fill: float | None = None) -> Array:
        """Return a number for each asset, as `per_asset` does."""
        if self.ignore_unknown and isinstance(values, Series):
            values = values[[name in self.places for name in values.index]]
        elif self.ignore_unknown and isinstance(values, Mapping):
            values = {name: value for name, value in values.items() if name in self.places}
        return per_asset(values, self.labels, self.n, what, fill)

    def groups(self, groups: object, argument: str, figures: str = "") -> dict[Name, Group]:
        """Check a dict of groups, and find their members.

        ``figures`` lists what follows the assets, such as "lower, upper". Without any, a group is
        just its assets.
        """
        form = f"(assets, {figures})" if figures else "assets"
        if not isinstance(groups, Mapping):
            raise InputError(f"{argument} must be a dict of name: {form}")
        checked: dict[Name, tuple[list[int], Sequence[object]]] = {}
        length, places = 1 + len(figures.split()), self.places
        for name, given in groups.items():
            parts = given if figures else (given,)
            if not isinstance(parts, (tuple, list)) or len(parts) != length:
                raise InputError(f"group '{name}' must be {form}")
            names = parts[0] if type(parts[0]) is list else _listed(parts[0])
            if not names or not _NO_NAMES.isdisjoint(map(type, names)):
                raise InputError(f"group '{name}' must list its assets by name")
            try:
                members = {places[member] for member in names}
            except KeyError:
                if not self.ignore_unknown:
                    raise unknown_assets(names, self.labels, self.n, f"group '{name}'") from None
                members = {places[member] for member in names if member in places}
            checked[name] = list(members), parts[1:]
        return checked


def _listed(members: object) -> list[Hashable]:
    if isinstance(members, (np.ndarray, Index, Series)):
        return list(members.tolist())
    if isinstance(members, Iterable) and not isinstance(members, (str, bytes)):
        return list(members)
    return [] if members is None else [members]
