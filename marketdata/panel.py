"""From a located table to numbers by date and asset: wide, long, one asset, or a matrix."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ..core import InputError
from ..core.labels import listing
from . import headings, roles
from .dates import Stamps, date_like, parse_dates
from .grid import MAX_ASSETS, check_cells
from .layout import Layout
from .matrix import is_triangle, labelled_matrix, mirrored
from .months import is_month
from .numbers import Numbers, blank, decimal_mark, number_like, parse_numbers, rough_numbers
from .selection import Selection

_RUN = 80  # rows at the start, the middle and the end show how a column behaves
_CRSP_CODES = (-44, -55, -66, -77, -88, -99)


class Panel(NamedTuple):
    """One table's numbers, before it is known what they are."""

    frame: Any  # rows oldest first, a column per asset
    kind: str | None  # what the headings or the shape prove
    in_percent: bool  # the cells had percent signs, and have been divided by 100
    hints_percent: bool  # the text above the table speaks of percents
    details: list[str]
    notes: list[str]
    chosen: bool  # its columns were asked for


def read_panel(
    layout: Layout,
    file_name: str,
    decimal: str | None,
    date_order: str | None,
    kind: str | None = None,
    selection: Selection | None = None,
) -> Panel:
    """Read the numbers of a table. ``kind`` is what the user says that they are."""
    return _Reading(layout, decimal, date_order, kind, selection or Selection()).panel(file_name)


class _Reading:
    def __init__(
        self,
        layout: Layout,
        decimal: str | None,
        date_order: str | None,
        kind: str | None,
        selection: Selection,
    ) -> None:
        self.layout, self.grid, self.rows, self.kind = layout, layout.grid, layout.rows, kind
        self.names = [headings.asset_name(name) for name in layout.names]
        self.details, self.notes = [self.grid.form], list(layout.notes)
        self.stamps: Stamps | None = None
        if layout.dates is not None:
            cells = layout.dates.cells(self.grid, self.rows)
            self.stamps = parse_dates(cells, date_order, lambda k: f"row {self.rows[k] + 1}")
            self.details += filter(None, [self.stamps.order])
        self.columns: list[int] = []
        self._classify_columns(decimal)
        before = [""] * (layout.offset or 0)  # positions count from the start of the file
        listed = before + self.names, layout.fields and before + layout.fields
        wanted, unwanted = selection.wanted(*listed), selection.unwanted(*listed)
        self.all_columns = self.columns
        self.columns = [k for k in self.columns if k + len(before) not in unwanted]
        self.wanted = wanted and [k for k in self.columns if k + len(before) in wanted]
        if self.wanted == [] and self.columns:
            raise InputError("--columns names no column of numbers")

    def _classify_columns(self, decimal: str | None) -> None:
        """Sort the columns into text and numbers, from rows spread over the table."""
        columns = np.setdiff1d(
            np.arange(len(self.names)), [k for k in self.layout.dates or () if k is not None]
        )
        spread = self.rows[
            np.unique(
                np.linspace(0, len(self.rows) - 1, 60 if len(columns) < 200 else 20).astype(int)
            )
        ]
        sample = self.grid.block(spread, columns)
        numeric, empty = number_like(sample) & ~date_like(sample), blank(sample)
        wordy = (~numeric & ~empty).reshape(len(spread), -1).any(axis=0)
        wordy &= ~numeric.reshape(len(spread), -1).any(axis=0)
        self.text_columns = columns[wordy].tolist()
        top = self.grid.block(self.rows[:2], range(len(self.names))).to_pylist()
        self.columns = [
            k for k in columns[~wordy].tolist() if not self._is_filler(k, top[k :: len(self.names)])
        ]
        # Columns that are not used, such as a percent change, can still show the convention.
        telling = sample.filter(numeric)
        marked = pc.any(pc.match_substring_regex(telling, r"[.,]")).as_py()
        found = decimal_mark(telling, False) if marked else None
        self.decimal = decimal or ("." if self.grid.typed else found)

    def _is_filler(self, column: int, top: list[str]) -> bool:
        """Say whether a column holds row numbers, or neither a name nor values."""
        name = self.names[column]
        unnamed = headings.is_unnamed(name)
        if (
            unnamed
            and not top[0][:1].isdigit()
            and blank(self.grid.block(self.rows, [column])).all()
        ):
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
        if not self.all_columns:
            raise InputError("it has no column of numbers")
        kind: str | None = "covariance"
        self.in_percent = False
        frame = self._matrix() if self.stamps is None else None
        if frame is None and not self.columns:  # a file of the folder that is left out whole
            kind, frame = None, pd.DataFrame()
        elif frame is None:
            symbols = self._symbol_column()
            field, frame = self._wide(file_name) if symbols is None else self._long(symbols)
            kinds = {headings.RETURN: "returns", headings.VALUE: None, headings.OTHER: None}
            kind = None if field is None else kinds.get(field, "prices")
            if self.stamps is None and is_triangle(frame.to_numpy()):
                kind, frame = (
                    "covariance",
                    pd.DataFrame(mirrored(frame.to_numpy()), columns=frame.columns),
                )
                self.details[-1] = "a triangle"
        hints = bool(re.search(r"(?i)percent|%|-99\.99", self.layout.preamble))
        return Panel(
            frame, kind, self.in_percent, hints, self.details, self.notes, bool(self.wanted)
        )

    def _numbers(
        self,
        columns: list[int],
        asset: Callable[[int, int], str],
        field: int | None = None,
        rows: Any = None,
    ) -> Any:
        rows = self.rows if rows is None else rows

        def where(position: int) -> str:
            row, column = divmod(int(position), len(columns))
            day = "" if self.stamps is None else f" on {str(self.stamps.days[row])[:10]}"
            return f"asset '{asset(row, column)}'{day} (row {rows[row] + 1})"

        cells = self.grid.block(rows, columns)
        if field == headings.RETURN:  # CRSP says with a letter why a return is missing
            cells = pc.replace_substring_regex(cells, r"^\.?[A-E]$", "")
        parsed: Numbers = parse_numbers(cells, self.decimal, self.grid.bare_commas, where)
        self.in_percent = parsed.percent is not None
        if self.in_percent:
            for k in np.flatnonzero(~parsed.percent & (np.abs(parsed.values) > 0))[:1]:
                raise InputError(f"{where(k)}: '{cells[k]}' has no percent sign, but others have")
        if parsed.decimal == "," and "decimal commas" not in self.details:
            self.details.append("decimal commas")
        values = parsed.values.reshape(len(rows), -1)
        if field == headings.QUOTE:
            self.notes.append("PRC is not adjusted for splits or dividends; RET would be")
            return np.where(values == 0, np.nan, np.abs(values))
        coded = field == headings.RETURN and self._heading(columns[0]).upper().endswith("RET")
        return np.where(np.isin(values, _CRSP_CODES), np.nan, values) if coded else values

    def _matrix(self) -> Any:
        """Return a square table whose rows are named as its columns, if this is one."""
        names = {k: self.names[k] for k in self.all_columns}
        if abs(len(self.rows) - len(names)) > 3 or not any(names.values()):
            return None

        def cells(rows: list[int], columns: list[int]) -> Any:
            return self._numbers(columns, lambda _, k: names[columns[k]], rows=self.rows[rows])

        dropped = {names.pop(k).casefold() for k in self.all_columns if k not in self.columns}
        dropped -= {name.casefold() for name in names.values()}
        for column in sorted(set(range(len(self.names))) - set(self.all_columns)):
            labels = [*map(headings.asset_name, self.grid.block(self.rows, [column]).to_pylist())]
            kept = [k for k, label in enumerate(labels) if label.casefold() not in dropped]
            if not any(labels):
                continue
            frame = labelled_matrix(
                [labels[k] for k in kept],
                names,
                lambda rows, columns, kept=kept: cells([kept[k] for k in rows], columns),  # type: ignore[misc]
                self.details,
                self.notes,
            )
            if frame is not None:
                _check_names(list(frame.columns))
                assets = [names[k] for k in self.wanted or names if names[k] in frame.columns]
                return frame.loc[assets, assets]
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

    def _assets_of(self, column: int) -> tuple[Any, list[str]]:
        """Number each row's asset, and name them. Tickers change, so CRSP's PERMNO comes first."""
        permanent = [k for k, name in enumerate(self.names) if name.lower() == "permno"]
        coded = self.grid.block(self.rows, permanent[:1] or [column]).dictionary_encode()
        codes, keys = coded.indices.to_numpy(), coded.dictionary.to_pylist()
        if permanent and column != permanent[0]:
            tickers = pd.Series(self.grid.block(self.rows, [column]).to_pylist())
            latest = tickers.mask(tickers == "").groupby(codes).last().fillna("")
            unclear = latest.duplicated(keep=False) | (latest == "")
            keys = [
                f"{t} {key}".strip() if u else t
                for t, key, u in zip(latest, keys, unclear, strict=True)
            ]
        return codes, [headings.asset_name(key) for key in keys]

    def _is_stacked(self, column: int) -> bool:
        return headings.is_symbol(self.names[column]) and (
            len(self.grid.block(self.rows, [column]).unique()) > 1
        )

    def _best_field(self, fields: dict[int, int | None]) -> tuple[int, list[int]]:
        """Return the most preferred field, of the kind asked for, and the columns that hold it."""
        known = {field for field in fields.values() if field is not None}
        fitting = known & {headings.RETURN} if self.kind == "returns" else known
        if (
            self.kind == "prices"
            and min(known - {headings.RETURN}, default=headings.OTHER) < headings.OTHER
        ):
            fitting = known - {headings.RETURN}
        best = min(fitting or known, default=headings.OTHER)
        if best == headings.OTHER and len({self._heading(k) for k in fields}) > 1:
            found = listing(dict.fromkeys(self._heading(k) for k in fields))
            raise InputError(
                f"no column is a close, a price or a return; found: {found}. Choose one "
                "with --columns"
            )
        columns = [k for k, field in fields.items() if field == best or best == headings.OTHER]
        self.details.append(f"column '{self._heading(columns[0])}'")
        return best, columns

    def _by_roles(self, columns: list[int], rows: Any, close: int | None) -> roles.Choice:
        """Look at how the columns behave, over some of the table's rows."""
        dates, run = None, _RUN if len(columns) < 200 else _RUN // 2
        if self.stamps is not None:
            rows = rows[np.argsort(self.stamps.instants[rows], kind="stable")]
        if len(rows) > 3 * run:
            rows = rows[
                np.add.outer([0, (len(rows) - run) // 2, len(rows) - run], range(run)).ravel()
            ]
        if self.stamps is not None:
            dates = pd.DatetimeIndex(self.stamps.days[rows])
        sample = rough_numbers(self.grid.block(self.rows[rows], columns), self.decimal)
        names = [self.names[k] or f"column {k + 1}" for k in columns]
        position = None if close is None else columns.index(close)
        choice = roles.choose_columns(sample.reshape(len(rows), -1), names, dates, position)
        left = [
            f"'{names[k]}' ({role})" for k, role in enumerate(choice.roles) if k not in choice.used
        ]
        if close is None and left:
            self.details.append(f"left out {listing(left)}")
        return choice._replace(used=[columns[k] for k in choice.used])

    def _heading(self, column: int) -> str:
        return (self.layout.fields or self.names)[column]

    def _wide(self, file_name: str) -> tuple[int | None, Any]:
        field, columns, names = None, self.wanted or self.columns, dict(enumerate(self.names))
        fields = {k: headings.field_of(self._heading(k)) for k in columns}
        splits = [headings.split_field(names[k]) for k in columns[:1]]
        if splits[0] is not None:
            splits = [headings.split_field(names[k]) for k in columns]
        if self.layout.fields is not None:
            field, columns = self._best_field(fields)
            columns = (
                self._with_plain_closes(columns, fields) if field == headings.ADJUSTED else columns
            )
        elif (
            None not in splits
            and set(fields.values()) == {None}
            and (len(columns) > 1 or not self.wanted)
        ):
            parts = {k: split for k, split in zip(columns, splits, strict=True) if split}
            field, columns = self._best_field({k: part[1] for k, part in parts.items()})
            names = {k: part[0] for k, part in parts.items()}
        else:
            field, columns, lone = self._plain_columns(fields)
            if lone is not None:
                names = {columns[0]: self._lone_name(lone, file_name)}
            elif not any(names.values()):
                self.notes.append("there is no header, so the assets are numbered from 1")
                names = {k: str(number + 1) for number, k in enumerate(columns)}
        for k in (k for k in columns if not names[k]):
            raise InputError(f"column {k + 1} has numbers but no name")
        assets = [names[k] for k in columns]
        _check_names(assets)
        values = self._numbers(columns, lambda _, k: assets[k], field)
        if self.stamps is None:
            self.details.append("no dates, so taken as oldest first")
            return field, pd.DataFrame(
                values, index=pd.Index(self.rows + 1, name="row"), columns=assets
            )
        index = self._index(
            np.zeros(len(values)), lambda _: f" for asset '{assets[0]}'" * (len(assets) == 1)
        )
        return field, pd.DataFrame(values, index=index, columns=assets, copy=False).sort_index()

    def _plain_columns(
        self, fields: dict[int, int | None]
    ) -> tuple[int | None, list[int], str | None]:
        """Choose among columns with one heading each. For one asset, also return that heading."""
        columns, field, one_asset = list(fields), None, len(fields) == 1
        closes = [k for k in columns if headings.is_price(self.names[k])]
        if len(columns) >= 12 and sum(is_month(self.names[k]) for k in columns[:14]) >= 12:
            raise InputError("it has a column for each month: give each month a row instead")
        if closes and (one_asset or not self.wanted):
            field, closes = self._best_field({k: fields[k] for k in closes})
            if len(closes) > 1:
                found = listing(f"'{self.names[k]}' (column {k + 1})" for k in closes)
                raise InputError(
                    f"more than one column could be the close: {found}. Choose with --columns"
                )
        barred = sum(one == headings.OTHER for one in fields.values()) >= max(3, len(columns) / 3)
        if closes and barred and not self.wanted:
            return field, closes, ""
        if not (one_asset or self.wanted):
            columns, one_asset, _ = self._by_roles(
                columns, np.arange(len(self.rows)), next(iter(closes), None)
            )
            if one_asset and closes:
                unknown = [f"'{self.names[k]}'" for k, one in fields.items() if one is None]
                self.details += [f"ignored {listing(unknown, 6)}"] * bool(unknown)
            if one_asset:
                return field, columns, "" if closes or len(fields) > 2 else self.names[columns[0]]
            self.details = [one for one in self.details if not one.startswith("column '")]
        if len(columns) == 1:
            return field, columns, self.names[columns[0]]
        self.details.append("a column per asset")
        if ignored := [
            f"'{self.names[k]}'" for k in self.text_columns if self.names[k] and not self.wanted
        ]:
            self.notes.append(f"ignored columns that hold no numbers: {listing(ignored)}")
        return None, columns, None

    def _lone_name(self, heading: str, file_name: str) -> str:
        """Name a table's one asset after its file, unless its heading is a ticker."""
        own = heading and headings.field_of(heading) is None
        if self.layout.offset is not None:
            return (
                heading
                if own
                else headings.asset_name(self.layout.title) or f"column {self.layout.offset + 2}"
            )
        if own and (headings.is_ticker(heading) or file_name in ("input", "standard input")):
            return heading
        return headings.asset_of_file(file_name)

    def _with_plain_closes(self, adjusted: list[int], fields: dict[int, int | None]) -> list[int]:
        """yfinance gives only its failed tickers an "Adj Close", and leaves it empty."""
        covered = {self.names[k] for k in adjusted}
        closes = [k for k in fields if fields[k] == headings.CLOSE and self.names[k] not in covered]
        if closes:
            self.details.append(f"or '{self._heading(closes[0])}' where an asset has none")
        return sorted(adjusted + closes)

    def _long(self, symbol_column: int) -> tuple[int | None, Any]:
        self.details.append("a row per asset and date")
        offered = self.wanted or [k for k in self.columns if not headings.is_symbol(self.names[k])]
        fields = {k: headings.field_of(self.names[k]) for k in offered if k != symbol_column}
        if not fields:
            raise InputError("it has no column of numbers")
        codes, assets = self._assets_of(symbol_column)
        if len(fields) > 1 and all(one in (None, headings.OTHER) for one in fields.values()):
            used = self._by_roles(list(fields), np.flatnonzero(codes == codes[0]), None).used
            fields = {k: fields[k] for k in used}
        field, columns = self._best_field(fields)
        if "" in assets:
            raise InputError(
                f"row {self.rows[(codes == assets.index('')).argmax()] + 1} names no asset"
            )
        _check_names(assets)
        values = self._numbers(columns[:1], lambda row, _: assets[codes[row]], field)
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
        if (stamps[1:] > stamps[:-1]).all():
            return pd.DatetimeIndex(stamps, name="date")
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
    if len(set(names)) < len(names):
        index = pd.Index(names)
        raise InputError(
            f"duplicate asset '{index[index.duplicated()][0]}': rename one, or give its "
            "position to --exclude"
        )
