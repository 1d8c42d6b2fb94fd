"""Workbooks, Parquet and NumPy arrays, as grids."""

import datetime
import io
import math
import re
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...core import InputError
from .grid import SPARE, TEXT, Grid, check_bytes, check_cells, flattened, tidy


def check_sheet_sizes(archive: zipfile.ZipFile) -> None:
    """A sheet is loaded as a full rectangle, however few of its cells are used."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            corner = re.search(
                rb'<dimension ref="\w+:([A-Z]+)(\d+)"', archive.open(name).read(4096)
            )
            if corner:
                width = sum(26**k * (letter - 64) for k, letter in enumerate(corner[1][::-1]))
                check_cells(width * int(corner[2]))


def read_workbook(data: bytes, sheet: str | None) -> Iterator[Grid]:
    """Yield the sheet asked for, or else the visible ones that hold anything."""
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"it has no sheet '{sheet}', only: {', '.join(book.sheet_names)}")
        tables = [
            one for one in book.sheets_metadata if one.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        visible = [one.name for one in tables if one.visible == calamine.SheetVisibleEnum.Visible]
        others = ", choose another with --sheet" if len(book.sheet_names) > 1 and not sheet else ""
        found = False
        for name in visible if sheet is None else [sheet]:
            if rows := book.get_sheet_by_name(name).to_python(skip_empty_area=False):
                typed = any(
                    isinstance(c, float) and not c.is_integer() for row in rows for c in row
                )
                cells, lengths = flattened([_cell_text(cell) for cell in row] for row in rows)
                found = True
                yield Grid(cells, lengths, f"sheet '{name}'{others}", typed)
    except calamine.CalamineError as cause:
        raise InputError(f"the workbook cannot be read ({cause})") from None
    if not found:
        raise InputError("it is empty" + others)


def read_numpy(data: bytes) -> Grid:
    try:
        stream = io.BytesIO(data)
        version = np.lib.format.read_magic(stream)
        read = (
            np.lib.format.read_array_header_1_0
            if version[0] == 1
            else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read(stream)
        if dtype.kind not in "fiu" or len(shape) not in (1, 2):
            raise InputError(f"it must hold a table of real numbers, not {dtype} of shape {shape}")
        check_cells(math.prod(shape))
        array = np.load(io.BytesIO(data), allow_pickle=False).astype(np.float64)
    except InputError:
        raise
    except (ValueError, EOFError) as cause:
        raise InputError(f"the NumPy data cannot be read ({cause})") from None
    cells = pa.array(array.ravel()).cast(TEXT)
    cells = pc.replace_substring_regex(cells, r"^(-?\d+)$", r"\1.00")  # not a header or a date
    lengths = np.full(len(array), array.size // max(1, len(array)))
    return Grid(pa.concat_arrays([cells, SPARE]), lengths, "a NumPy array", typed=True)


def _cell_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return value.isoformat() if isinstance(value, datetime.date) else tidy(str(value))


def read_parquet(data: bytes) -> Grid:
    import pandas as pd
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(data))
        check_cells(file.metadata.num_rows * file.metadata.num_columns)
        groups = range(file.metadata.num_row_groups)
        check_bytes(sum(file.metadata.row_group(k).total_byte_size for k in groups))
        frame = pd.read_parquet(io.BytesIO(data))
        levels = frame.columns.nlevels
        names = [[*map(str, name)] if levels > 1 else [str(name)] for name in frame.columns]
        columns: list[tuple[list[str], Any]] = [
            (name, frame.iloc[:, k]) for k, name in enumerate(names)
        ]
        if not isinstance(frame.index, pd.RangeIndex):
            for k, level in reversed(list(enumerate(frame.index.names))):
                columns.insert(0, ([str(level or "")] * levels, frame.index.get_level_values(k)))
        pieces = []
        for name, column in columns:
            if isinstance(column.dtype, pd.PeriodDtype):
                column = pd.PeriodIndex(column).to_timestamp()
            values = pa.array(column.astype(str) if column.dtype.kind in "MO" else column)
            pieces += [
                pa.array(name, TEXT),
                pa.chunked_array([values]).combine_chunks().cast(TEXT),
            ]
    except (pa.ArrowException, OSError) as cause:
        raise InputError(f"the Parquet data cannot be read ({cause})") from None
    height = len(frame) + levels
    order = np.append(np.arange(height * len(columns)).reshape(-1, height).T, height * len(columns))
    cells = pa.concat_arrays([*pieces, SPARE]).fill_null("").take(order)
    return Grid(
        pc.utf8_trim_whitespace(cells), np.full(height, len(columns)), "Parquet", typed=True
    )
