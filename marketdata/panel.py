"""From a located table to numbers by date and asset: wide, long, one asset, or a matrix."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core import InputError
from ..core.labels import listing
from . import headings
from .dates import Stamps, date_like, parse_dates
from .grid import MAX_ASSETS, check_cells
from .layout import Layout
from .numbers import Numbers, blank, decimal_mark, number_like, parse_numbers


class Panel(NamedTuple):
    """One file's numbers, before it is known what they are."""

    frame: Any  # rows oldest first, a column per asset
    kind: str | None  # what the headings or the shape prove
    in_percent: bool  # the cells had percent signs, and have been divided by 100
    hints_percent: bool  # the text above the table speaks of percents
    details: list[str]
    notes: list[str]


def read_panel(
    layout: Layout, file_name: str, decimal: str | None, date_order: str | None
) -> Panel:
    """Read the numbers of a table."""
    return _Reading(layout, decimal, date_order).panel(file_name)


class _Reading:
    def __init__(self, layout: Layout, decimal: str | None, date_order: str | None) -> None:
        self.layout, self.grid, self.rows = layout, layout.grid, layout.rows
        self.names = [headings.asset_name(name) for name in layout.names]
        self.details, self.notes = [self.grid.form], list(layout.notes)
        self.stamps: Stamps | None = None
        if layout.date_column is not None:
            cells = self.grid.block(self.rows, [layout.date_column])
            self.stamps = parse_dates(cells, date_order, lambda k: f"row {self.rows[k] + 1}")
            self.details += filter(None, [self.stamps.order])
        self._classify_columns(decimal)

    def _classify_columns(self, decimal: str | None) -> None:
        """Sort the columns into text and numbers, from rows spread over the table."""
        columns = np.array([k for k in range(len(self.names)) if k != self.layout.date_column])
        spread = self.rows[np.unique(np.linspace(0, len(self.rows) - 1, 60).astype(int))]
        sample = self.grid.block(spread, columns)
        numeric, empty = number_like(sample) & ~date_like(sample), blank(sample)
        wordy = (~numeric & ~empty).reshape(len(spread), -1).any(axis=0)
        wordy &= ~numeric.reshape(len(spread), -1).any(axis=0)
        self.text_columns = columns[wordy].tolist()
        self.columns = [k for k in columns[~wordy].tolist() if not self._is_filler(k)]
        # Columns that are not used, such as a percent change, can still show the convention.
        telling = sample.filter(numeric)
        found = (
            decimal_mark(telling, False)
            if re.search(r"[.,]", "".join(telling.to_pylist()))
            else None
        )
        self.decimal = decimal or ("." if self.grid.typed else found)

    def _is_filler(self, column: int) -> bool:
        """Say whether a column holds row numbers, or neither a name nor values."""
        name, top = self.names[column], self.grid.block(self.rows[:2], [column]).to_pylist()
        unnamed = headings.is_unnamed(name)
        if unnamed and blank(self.grid.block(self.rows, [column])).all():
            return True
        if not all(cell.isdigit() for cell in top) or (
            headings.is_symbol(name) and len(set(top)) < 2
        ):
            return False
        if not unnamed and abs(int(top[-1]) - int(top[0])) != 1:
            return False
        cells = self.grid.block(self.rows, [column]).to_pylist()
        if not all(cell.isdigit() for cell in cells):
            return False
        numbers = np.array(cells, dtype=float)
        counting = (np.abs(np.diff(numbers)) == 1).all() and numbers.min() <= 2
        labelling = unnamed and column == 0 and any(self.names)
        if counting or labelling:
            self.details.append("a row-number column skipped")
        return bool(counting or labelling)

    def panel(self, file_name: str) -> Panel:
        if not self.columns:
            raise InputError("it has no column of numbers")
        kind: str | None = "covariance"
        frame = self._matrix() if self.stamps is None else None
        if frame is None:
            symbols = self._symbol_column()
            field, frame = self._wide(file_name) if symbols is None else self._long(symbols)
            kinds = {headings.RETURN: "returns", headings.VALUE: None, headings.OTHER: None}
            kind = None if field is None else kinds.get(field, "prices")
        hints = bool(re.search(r"(?i)percent|%|-99\.99", self.layout.preamble))
        return Panel(frame, kind, self.in_percent, hints, self.details, self.notes)

    def _numbers(self, columns: list[int], asset: Callable[[int, int], str]) -> Any:
        def where(position: int) -> str:
            row, column = divmod(int(position), len(columns))
            day = "" if self.stamps is None else f" on {str(self.stamps.days[row])[:10]}"
            return f"asset '{asset(row, column)}'{day} (row {self.rows[row] + 1})"

        cells = self.grid.block(self.rows, columns)
        parsed: Numbers = parse_numbers(cells, self.decimal, self.grid.bare_commas, where)
        self.in_percent = parsed.percent is not None
        if self.in_percent:
            for k in np.flatnonzero(~parsed.percent & (np.abs(parsed.values) > 0))[:1]:
                raise InputError(f"{where(k)}: '{cells[k]}' has no percent sign, but others have")
        if parsed.decimal == ",":
            self.details.append("decimal commas")
        return parsed.values.reshape(len(self.rows), -1)

    def _matrix(self) -> Any:
        """Return a square table whose rows are named as its columns, if this is one."""
        names = [self.names[k] for k in self.columns]
        if len(self.rows) != len(names):
            return None
        for column in sorted(set(range(len(self.names))) - set(self.columns)):
            labels = [*map(headings.asset_name, self.grid.block(self.rows, [column]).to_pylist())]
            if sorted(map(str.casefold, labels)) == sorted(map(str.casefold, names)):
                _check_names(names)
                values = self._numbers(self.columns, lambda _, k: names[k])
                position = {label.casefold(): k for k, label in enumerate(labels)}
                values = values[[position[name.casefold()] for name in names]]
                self.details.append("a labelled matrix")
                values = np.where(np.isnan(values), values.T, values)  # one triangle will do
                return pd.DataFrame(values, index=names, columns=names)
        return None

    def _symbol_column(self) -> int | None:
        """Return the column of asset names, if the table is long."""
        for k in (k for k in self.text_columns if self.stamps is None and self._is_stacked(k)):
            raise InputError(f"column '{self.names[k]}' names the assets, but there are no dates")
        if self.stamps is None or self.layout.fields is not None:
            return None
        repeats = 1 - len(pd.unique(self.stamps.instants)) / len(self.rows)
        has_fields = any(headings.field_of(self.names[k]) is not None for k in self.columns)
        named = [k for k in self.text_columns + self.columns if headings.is_symbol(self.names[k])]
        if repeats > 0.25:
            return next(iter(named + self.text_columns), None)
        return next((k for k in named if k in self.text_columns and has_fields), None)

    def _is_stacked(self, column: int) -> bool:
        return headings.is_symbol(self.names[column]) and (
            len(self.grid.block(self.rows, [column]).unique()) > 1
        )

    def _best_field(self, fields: dict[int, int | None]) -> tuple[int, list[int]]:
        """Return the most preferred field, and the columns that hold it."""
        best = min(headings.OTHER if field is None else field for field in fields.values())
        if best == headings.OTHER and len({self._heading(k) for k in fields}) > 1:
            found = listing(dict.fromkeys(self._heading(k) for k in fields))
            raise InputError(f"no column is a close, a price or a return; found: {found}")
        columns = [k for k, field in fields.items() if field == best or best == headings.OTHER]
        self.details.append(f"column '{self._heading(columns[0])}'")
        return best, columns

    def _heading(self, column: int) -> str:
        return (self.layout.fields or self.names)[column]

    def _wide(self, file_name: str) -> tuple[int | None, Any]:
        field, columns, names = None, self.columns, dict(enumerate(self.names))
        fields = {k: headings.field_of(self._heading(k)) for k in columns}
        known = [one for one in fields.values() if one is not None]
        splits = [headings.split_field(names[k]) for k in columns[:1]]
        if splits[0] is not None:
            splits = [headings.split_field(names[k]) for k in columns]
        if self.layout.fields is not None:
            field, columns = self._best_field(fields)
            columns = (
                self._with_plain_closes(columns, fields) if field == headings.ADJUSTED else columns
            )
        elif 2 * len(known) > len(columns) and min(known) < headings.OTHER:  # LOW is also a ticker
            field, columns = self._best_field(fields)
            columns, names = columns[:1], {columns[0]: headings.asset_of_file(file_name)}
        elif None not in splits:
            parts = {k: split for k, split in zip(columns, splits, strict=True) if split}
            field, columns = self._best_field({k: part[1] for k, part in parts.items()})
            names = {k: part[0] for k, part in parts.items()}
        else:
            self.details.append("a column per asset")
            ignored = [f"'{names[k]}'" for k in self.text_columns if names[k]]
            if ignored:
                self.notes.append(f"ignored columns that hold no numbers: {listing(ignored)}")
            if not any(names.values()):
                self.notes.append("there is no header, so the assets are numbered from 1")
                names = {k: str(number + 1) for number, k in enumerate(columns)}
        for k in (k for k in columns if not names[k]):
            raise InputError(f"column {k + 1} has numbers but no name")
        assets = [names[k] for k in columns]
        _check_names(assets)
        values = self._numbers(columns, lambda _, k: assets[k])
        if self.stamps is None:
            self.details.append("no dates, so taken as oldest first")
            return field, pd.DataFrame(
                values, index=pd.Index(self.rows + 1, name="row"), columns=assets
            )
        index = self._index(
            np.zeros(len(values)), lambda _: f" for asset '{assets[0]}'" * (len(assets) == 1)
        )
        return field, pd.DataFrame(values, index=index, columns=assets).sort_index()

    def _with_plain_closes(self, adjusted: list[int], fields: dict[int, int | None]) -> list[int]:
        """yfinance gives only its failed tickers an "Adj Close", and leaves it empty."""
        covered = {self.names[k] for k in adjusted}
        closes = [k for k in fields if fields[k] == headings.CLOSE and self.names[k] not in covered]
        if closes:
            self.details.append(f"or '{self._heading(closes[0])}' where an asset has none")
        return sorted(adjusted + closes)

    def _long(self, symbol_column: int) -> tuple[int | None, Any]:
        self.details.append("a row per asset and date")
        fields = {k: headings.field_of(self.names[k]) for k in self.columns if k != symbol_column}
        if not fields:
            raise InputError("it has no column of numbers")
        field, columns = self._best_field(fields)
        coded = self.grid.block(self.rows, [symbol_column]).dictionary_encode()
        assets = [headings.asset_name(name) for name in coded.dictionary.to_pylist()]
        codes = coded.indices.to_numpy()
        if "" in assets:
            raise InputError(
                f"row {self.rows[(codes == assets.index('')).argmax()] + 1} names no asset"
            )
        _check_names(assets)
        values = self._numbers(columns[:1], lambda row, _: assets[codes[row]])
        stamps = self._index(codes, lambda row: f" for asset '{assets[codes[row]]}'")
        positions, dates = pd.factorize(stamps, sort=True)
        check_cells(len(dates) * len(assets))
        table = np.full((len(dates), len(assets)), np.nan)
        table[positions, codes] = values[:, 0]
        return field, pd.DataFrame(table, index=dates.rename("date"), columns=assets)

    def _index(self, assets: Any, naming: Callable[[int], str]) -> Any:
        """Date each row by its day, or by its instant if the data is intraday."""
        assert self.stamps is not None
        stamps = self.stamps.days
        repeated = pd.DataFrame({"asset": assets, "at": stamps}).duplicated().to_numpy()
        if repeated.mean() > 0.25 and (self.stamps.instants != stamps).any():
            stamps = self.stamps.instants
            repeated = pd.DataFrame({"asset": assets, "at": stamps}).duplicated().to_numpy()
        for k in np.flatnonzero(repeated)[:1]:
            earlier = ((stamps == stamps[k]) & (assets == assets[k])).argmax()
            shown = str(pd.Timestamp(stamps[k])).removesuffix(" 00:00:00")
            raise InputError(
                f"duplicate date {shown}{naming(k)}: "
                f"rows {self.rows[earlier] + 1} and {self.rows[k] + 1}"
            )
        if stamps[0] > stamps[-1]:
            self.details.append("newest first")
        return pd.DatetimeIndex(stamps, name="date")


def _check_names(names: list[str]) -> None:
    if len(names) > MAX_ASSETS:
        raise InputError(f"it has {len(names):,} assets; the limit is {MAX_ASSETS:,}")
    index = pd.Index(names)
    if not index.is_unique:
        raise InputError(f"duplicate asset '{index[index.duplicated()][0]}'")
