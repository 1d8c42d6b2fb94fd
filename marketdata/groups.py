"""`read_groups`: each asset's sector or other group, from a table that may have much else."""

import functools
import unicodedata
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ..core import InputError
from ..core.labels import listing
from ..core.types import Name
from ..core.warning import warn
from .reading import NotHere, Reading, Tell, read_side_file

if TYPE_CHECKING:
    from .containers.grid import Grid
    from .containers.sources import Source
    from .layouts.listing import Listing


def read_groups(
    path: "Source",
    assets: Iterable[Name],
    *,
    column: str | int | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    tell: Tell | None = None,
) -> dict[str, list[Name]]:
    """Read a table of assets and their groups. Rows about other assets are passed over.

    Parameters
    ----------
    path : path or open file
    assets : list of names
        Those that the file gives no group are named in a warning.
    column : name or position, optional
        The column of groups. By default the one headed group, sector, industry, asset class,
        category or type, in that order; or the only other column.
    encoding, sheet : str, optional
        As in `read_market`.
    tell : callable, optional
        Called with a line on how the file was read.

    Returns
    -------
    dict
        The assets of each group.
    """
    from .containers.sources import name_of_source

    known, name = [assets] if isinstance(assets, str) else list(assets), name_of_source(path)
    read = functools.partial(_groups, assets=known, column=column)
    groups, details = read_side_file(path, Reading(encoding=encoding, sheet=sheet), read)
    grouped = {asset for members in groups.values() for asset in members}
    if tell is not None:
        tell(f"{name}: {len(groups)} groups of {len(grouped)} assets ({'; '.join(details)})")
    if left_out := [asset for asset in known if asset not in grouped]:
        warn(f"{name} gives no group for {listing(left_out, 30)}")
    return groups


def _groups(
    grid: "Grid", _: Reading, assets: list[Name], column: str | int | None
) -> tuple[dict[str, list[Name]], list[str]]:
    from .layouts.listing import find_listings

    tables = find_listings(grid, assets, with_numbers=False)
    table = max(tables, key=lambda one: len({row.asset for row in one.rows}))
    chosen, *others = _candidates(table, column)
    groups, group_of, spellings = dict[str, list[Name]](), dict[Name, str](), dict[str, str]()
    for row in table.rows:
        if row.asset is None or row.cells[chosen] in ("", "-", "--"):
            continue
        plain = unicodedata.normalize("NFKC", row.cells[chosen]).casefold().rstrip(".")
        group = spellings.setdefault(plain, row.cells[chosen])
        if row.asset not in group_of:
            groups.setdefault(group, []).append(row.asset)
        if group_of.setdefault(row.asset, group) != group:
            raise InputError(
                f"asset '{row.asset}' is in both '{group_of[row.asset]}' and '{group}'"
            )
    details = [grid.form, f"assets from {table.heading(table.names)}"]
    details.append(f"groups from {table.heading(chosen)}")
    if others:
        details.append(f"--group-column could choose {listing(map(table.heading, others), 4)}")
    return groups, details


def _candidates(table: "Listing", asked: str | int | None) -> list[int]:
    """List the columns that could hold the groups, the best first."""
    from .cells.side_words import group_rank

    if not any(table.header):  # a header in words that are not known here stands above our assets
        first = next(k for k, row in enumerate(table.rows) if row.asset is not None)
        above = [row.cells for row in table.rows[:first] if sum(map(bool, row.cells)) > 1]
        table.header = above[0] if above else table.header
    if asked is not None:
        return [table.column_named(asked, "--group-column")]
    filled = table.columns(of_numbers=False) + table.columns(of_numbers=True)
    ranks = {k: rank for k in filled if (rank := group_rank(table.header[k])) is not None}
    if ranks:
        return sorted(ranks, key=ranks.__getitem__)
    columns = table.columns(of_numbers=False) or filled
    if not columns:
        raise NotHere("it needs a column of groups beside the assets")
    if len(columns) > 1:
        raise InputError(
            f"more than one column could have the groups: {listing(map(table.heading, columns))}. "
            "Choose one with --group-column"
        )
    return columns
