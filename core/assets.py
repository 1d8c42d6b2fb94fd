"""The assets that a user's arguments speak of, and reading those arguments by name."""

import functools
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple, SupportsIndex

import numpy as np

from .errors import InputError
from .labels import name_of, per_asset, places_of, unknown_assets
from .types import Array, Labels, Name, Series

_NO_NAMES = frozenset({bool, np.bool_, list})  # True would pass for the asset at position 1


class Group(NamedTuple):
    """A group's members by position, and whatever figures came with them."""

    members: list[int]
    figures: tuple[object, ...]


class Assets:
    """A universe of ``n`` assets. With ``ignore_unknown``, other names are passed over."""

    def __init__(self, labels: Labels, n: int, ignore_unknown: bool = False) -> None:
        self.labels, self.n, self.ignore_unknown = labels, n, ignore_unknown

    @functools.cached_property
    def places(self) -> dict[Hashable, int]:
        """The position of each name."""
        return places_of(self.labels, self.n)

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
        checked, length = {}, 1 + len(figures.split())
        for name, given in groups.items():
            parts = given if figures else (given,)
            if not isinstance(parts, (tuple, list)) or len(parts) != length:
                raise InputError(f"group '{name}' must be {form}")
            checked[name] = Group(self._members(parts[0], name), tuple(parts[1:]))
        return checked

    def _members(self, given: object, group: Name) -> list[int]:
        if type(given) is list:
            names = given
        elif isinstance(given, Iterable) and not isinstance(given, (str, bytes)):
            names = list(given)
        else:
            names = [] if given is None else [given]
        if not names or not _NO_NAMES.isdisjoint(map(type, names)):
            raise InputError(f"group '{group}' must list its assets by name")
        places = self.places
        if self.ignore_unknown:
            names = [name for name in names if name in places]
        try:
            return [places[name] for name in dict.fromkeys(names)]
        except KeyError:
            raise unknown_assets(names, self.labels, self.n, f"group '{group}'") from None
