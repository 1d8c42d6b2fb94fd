"""Which columns hold a table's dates, and the date's text in each row."""

import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...core import InputError
from ...core.types import Positions
from ..cells import headings
from ..cells.dates import numeric_dates
from ..cells.months import is_month, month_readings
from ..containers.grid import Grid

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)? ?([AP]M)?", re.IGNORECASE)
_YEAR = re.compile(r"(1[89]|20)\d\d(\.0)?")
_SAMPLE_ROWS = 60


class DateColumns(NamedTuple):
    """A column of dates, perhaps with one of times; or of years, months and perhaps days."""

    main: int
    month: int | None = None
    day: int | None = None
    clock: int | None = None

    def cells(self, grid: Grid, rows: Positions) -> Any:
        """Return each row's date as one text."""
        cells = grid.block(rows, [self.main])
        if self.month is not None:
            months = grid.block(rows, [self.month]).to_pylist()
            words = {month for month in months if not month[:1].isdigit()}
            named = next(iter(month_readings(words)), {})
            days = (
                grid.block(rows, [self.day]).to_pylist()
                if self.day is not None
                else ["1"] * len(rows)
            )
            parts = zip(
                cells.to_pylist(), (str(named.get(m, m)) for m in months), days, strict=True
            )
            cells = pa.array(
                ["-".join(p.removesuffix(".0") for p in one) for one in parts], cells.type
            )
        if self.clock is not None:
            coded = grid.block(rows, [self.clock]).dictionary_encode()
            texts = coded.dictionary.to_pylist()
            digits = 4 if max(map(len, texts)) <= 4 else 6
            clocks = [
                ":".join(re.findall("..", t.zfill(digits))) if t.isdigit() else t for t in texts
            ]
            times = pa.array(clocks, cells.type).take(coded.indices)
            cells = pc.utf8_rtrim_whitespace(
                pc.binary_join_element_wise(cells, times, pa.scalar(" ", cells.type))
            )
        return cells


def numeric_date_column(grid: Grid, rows: Positions, names: list[str]) -> int | None:
    """Find a column of dates that are bare numbers."""
    for column, name in enumerate(names):
        named = headings.is_date(name) and not headings.is_clock(name)
        if named or column == 0 or headings.is_clock(name):
            texts = [text for text in _texts(grid, rows, column) if text[:1].isdigit()]
            labelled = headings.is_date(name) or (headings.is_unnamed(name) and any(names))
            if numeric_dates(texts, labelled) or _counts_time(grid, rows, column, texts):
                return column
            if named and texts and not all(text.isdigit() and len(text) < 5 for text in texts):
                raise InputError(f"column '{name}' holds '{texts[0]}', which is not a known date")
    # Beside a column of codes, a year and a month run together need no heading.
    for column in range(1, min(len(names), 6)):
        texts = _texts(grid, rows, column)
        if len(set(texts)) > 2 and numeric_dates(texts, False):
            return column
    return None


def _counts_time(grid: Grid, rows: Positions, column: int, texts: list[str]) -> bool:
    """Say whether numbers without a date's heading are years, or seconds since 1970."""
    if (
        len(texts) < 3
        or not all(text.isdigit() for text in texts)
        or not numeric_dates(texts, True)
    ):
        return False
    steps = np.diff(np.array(texts, dtype=float))
    if not ((steps >= 0).all() or (steps <= 0).all()):
        return False
    if all(_YEAR.fullmatch(text) for text in texts):
        return bool((np.abs(steps) == 1).all() or _is_months(_texts(grid, rows, column + 1)))
    if len(texts[0]) == 5:  # a spreadsheet's serial numbers
        return len(texts) >= 20 and bool(np.isin(np.abs(steps), range(1, 8)).all())
    return len(texts[0]) >= 9 and bool(steps.any())


def date_columns(grid: Grid, rows: Positions, names: list[str], main: int) -> DateColumns:
    """Find the columns that complete a column of dates or years."""
    nearby = [k for k in (main + 1, main - 1, main + 2, main - 2, main + 3) if 0 <= k < len(names)]
    own, month, day = _texts(grid, rows, main), None, None
    columns = {k: _texts(grid, rows, k) for k in nearby}
    if all(_YEAR.fullmatch(text) for text in own):
        if len(set(own)) < len(own):
            months = [k for k in nearby if _is_months(columns[k])]
            month = next(
                (k for k in months if headings.is_month_heading(names[k])), next(iter(months), None)
            )
        if month is not None and len(set(zip(own, columns[month], strict=True))) < len(own):
            days = (k for k in nearby if k != month and _within(columns[k], 31))
            day = next((k for k in days if len(set(columns[k])) > 2), None)
    for k in (k for k in nearby if k not in (month, day) and columns[k]):
        coded = all(re.fullmatch(r"0|([01]?\d|2[0-3])[0-5]\d([0-5]\d)?", t) for t in columns[k])
        repeated = k == main + 1 and len(set(own)) < len(own) / 2 and not names[k]
        spelled = all(_CLOCK.fullmatch(text) for text in columns[k])
        if spelled or (coded and (headings.is_clock(names[k]) or repeated)):
            return DateColumns(main, month, day, k)
    return DateColumns(main, month, day)


def _texts(grid: Grid, rows: Positions, column: int) -> list[str]:
    return grid.block(rows[:_SAMPLE_ROWS], [column]).to_pylist()


def _within(texts: list[str], most: int) -> bool:
    digits = (text.removesuffix(".0") for text in texts)
    return all(text.isdecimal() and 1 <= int(text) <= most for text in digits)


def _is_months(texts: list[str]) -> bool:
    return _within(texts, 12) or all(is_month(text) for text in texts)
