"""Picking a table's names and fields from the rows above its data."""

import itertools

import numpy as np

from ...core.types import Flags, Positions
from ..cells import headings


def pick_header(
    above: list[list[str]], holds_numbers: Flags, date_column: int | None
) -> tuple[list[str], list[str] | None]:
    """Pick the row of names, and any row of fields, among titles, groups and units."""
    width, used = len(holds_numbers), np.flatnonzero(holds_numbers)
    rows = []
    for row in above:
        if row[0].startswith(("#", "% ")) and len(row[0]) > 1:  # a header written as a comment
            row = [row[0].lstrip("#% "), *row[1:]]
        # R leaves out the heading of its row names.
        short = len(row) == width - 1 and holds_numbers[-1] and not headings.is_date(row[0])
        rows.append((["", *row] if short else row) + [""] * (width - len(row) - short))
    cells = [[row[k] for k in used if row[k]] for row in rows]

    def merit(k: int) -> tuple[int, bool, int]:
        corner = rows[k][date_column or 0]
        return (
            len(set(cells[k])) * (not corner.endswith(":")),
            headings.is_date(corner) or headings.is_symbol(corner),
            k,
        )

    ranked = sorted((k for k in range(len(rows)) if 2 * len(cells[k]) >= len(used)), key=merit)
    if not ranked:
        return [""] * width, None
    field_rows = [
        k for k, row in enumerate(cells) if _holds_fields(row) and not rows[k][0].endswith(":")
    ]
    others = [k for k in range(len(rows)) if k not in field_rows and cells[k]]
    if field_rows and others:
        k = max(field_rows, key=lambda k: (sum(map(headings.is_price, cells[k])), k))
        other = max(others, key=merit)
        one_asset = len(set(cells[k])) == len(used) and len(set(cells[other])) == 1
        between = range(min(k, other) + 1, max(k, other))
        near = all(j in field_rows or len(set(cells[j])) > 1 for j in between)
        if near and (not one_asset or headings.is_symbol(rows[other][0])):
            return _spread(rows[other], used), _spread(rows[k], used)
        if one_asset and len(used) > 1:
            return rows[k], None
    return rows[ranked[-1]], None


def _holds_fields(cells: list[str]) -> bool:
    """Say whether a row names fields: all of them known, or a price that each asset repeats."""
    known = bool(cells) and None not in map(headings.field_of, cells)
    return known or any(headings.is_price(cell) and cells.count(cell) > 1 for cell in set(cells))


def without_line_breaks(
    names: list[str], fields: list[str] | None, used: Positions
) -> tuple[list[str], list[str] | None]:
    """Split headings of several lines into a field and a name, or drop the lines that all share."""
    lines = {k: names[k].splitlines() for k in used}
    if fields is not None or len(lines) < 2 or min(map(len, lines.values())) < 2:
        return names, fields
    names = list(names)
    if _holds_fields(firsts := [one[0] for one in lines.values()]):
        fields = [""] * len(names)
        for k, field in zip(lines, firsts, strict=True):
            fields[k], names[k] = field, lines[k][-1]
        if len({(fields[k], names[k]) for k in lines}) == len(lines):
            return names, fields
    shared = set.intersection(*map(set, lines.values()))
    for k, own in lines.items():
        names[k] = " ".join(line for line in own if line not in shared) or own[-1]
    return names, None


def _spread(row: list[str], used: Positions) -> list[str]:
    """Carry each heading of merged cells over the columns to its right."""
    row = list(row)
    for previous, column in itertools.pairwise(used):
        row[column] = row[column] or row[previous]
    return row
