"""From a file's bytes to a grid of text cells: compression, workbooks, encodings, separators."""

import codecs
import csv
import datetime
import gzip
import io
import itertools
import re
import sys
import unicodedata
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..core import InputError

MAX_BYTES = 1_000_000_000  # after decompression
MAX_CELLS = 100_000_000
MAX_ASSETS = 20_000
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_TEXT = pa.large_string()


@dataclass
class Grid:
    """Rows of trimmed text, held as one flat Arrow array that ends with a spare empty cell."""

    cells: Any
    lengths: Any  # of each row
    form: str  # how the file was stored, for the user
    typed: bool = False  # numbers were stored as numbers, so the decimal mark is a point
    bare_commas: bool = False  # comma-separated without quotes, so no number holds a comma

    def __post_init__(self) -> None:
        self.starts = np.cumsum(self.lengths) - self.lengths
        occupied = np.append(0, np.cumsum(as_flags(pc.not_equal(self.cells, "")), dtype=np.int32))
        self.filled = occupied[self.starts + self.lengths] - occupied[self.starts]

    def row(self, index: int) -> list[str]:
        """Return one row's cells."""
        return self.cells.slice(self.starts[index], self.lengths[index]).to_pylist()

    def block(self, rows: Any, columns: Any) -> Any:
        """Return some rows' cells in some columns, row after row; empty past a row's end."""
        rows, columns = np.asarray(rows, dtype=np.intp)[:, None], np.asarray(columns, dtype=np.intp)
        spare = len(self.cells) - 1
        return self.cells.take(
            np.where(columns < self.lengths[rows], self.starts[rows] + columns, spare).ravel()
        )

    def transposed(self, first_row: int) -> "Grid":
        """Swap rows and columns, from one row on."""
        rows, width = np.arange(first_row, len(self.lengths)), self.lengths[first_row:].max()
        check_cells(len(rows) * int(width))
        order = np.arange(len(rows) * width).reshape(len(rows), width).T.ravel()
        cells = pa.concat_arrays(
            [self.block(rows, range(width)).take(order), pa.array([""], _TEXT)]
        )
        form = f"{self.form}, dates across the top"
        return Grid(cells, np.full(width, len(rows)), form, self.typed, self.bare_commas)


def as_flags(booleans: Any) -> Any:
    """Convert Arrow booleans to NumPy."""
    return booleans.to_numpy(zero_copy_only=False)


def check_cells(count: int) -> None:
    """Refuse a table beyond the size limit."""
    if count > MAX_CELLS:
        raise InputError(f"the table has more than the limit of {MAX_CELLS:,} cells")


def load_grid(source: Any, encoding: str | None = None, sheet: str | None = None) -> Grid:
    """Read a path, an open file or "-" for standard input. The content decides the format."""
    data, wrapping = _bytes_of(source), ""
    try:
        if data[:2] == b"\x1f\x8b":
            data, wrapping = _bounded(gzip.GzipFile(fileobj=io.BytesIO(data))), "gzipped "
        if data[:4] == b"PK\x03\x04":
            archive = zipfile.ZipFile(io.BytesIO(data))
            _check_bytes(sum(member.file_size for member in archive.infolist()))
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                _check_sheet_sizes(archive)
                return _workbook(data, sheet)
            members = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX", n)]
            if len(members) != 1:
                raise InputError(f"the archive holds {len(members)} files: unpack it first")
            data, wrapping = _bounded(archive.open(members[0])), "zipped "
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as cause:
        raise InputError(f"the compressed data is damaged or cut short ({cause})") from None
    if data[:4] == b"\xd0\xcf\x11\xe0":
        return _workbook(data, sheet)
    if sheet is not None:
        raise InputError("--sheet applies to workbooks only")
    if data[:4] == b"PAR1":
        return _parquet(data)
    text, encoding = _decoded(data, encoding)
    return _delimited(_tidy(text), f"{wrapping}{encoding}")


def _bytes_of(source: Any) -> bytes:
    try:
        if hasattr(source, "read"):
            return _bounded(source)
        if str(source) == "-":
            return _bounded(sys.stdin.buffer)
        with open(source, "rb") as file:
            if file.seekable():
                _check_bytes(file.seek(0, io.SEEK_END))
                file.seek(0)
            return _bounded(file)
    except OSError as cause:
        raise InputError(f"cannot be read: {cause.strerror or cause}") from None


def _bounded(stream: Any) -> bytes:
    pieces, size = [], 0
    while piece := stream.read(1 << 24):
        pieces.append(piece.encode() if isinstance(piece, str) else piece)
        _check_bytes(size := size + len(piece))
    return b"".join(pieces)


def _check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_BYTES:,} bytes, uncompressed")


def _decoded(data: bytes, encoding: str | None) -> tuple[str, str]:
    head = data[:400]
    if encoding is not None:
        candidates = [encoding]
    elif head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        candidates = ["UTF-32"]
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        candidates = ["UTF-16"]
    elif head.count(0) > len(head) / 3:
        candidates = ["UTF-16-LE" if head[1::2].count(0) > head[::2].count(0) else "UTF-16-BE"]
    else:
        candidates = ["UTF-8", "cp1252"]
    for candidate in candidates:
        try:
            text = data.decode(candidate).lstrip("\ufeff")
        except LookupError:
            raise InputError(f"unknown encoding '{candidate}'") from None
        except UnicodeError:
            continue
        if "\0" in text:
            raise InputError("it is not text, a workbook or Parquet: it holds null bytes")
        return text, candidate
    raise InputError(f"it is not {' or '.join(candidates)} text: name its encoding with --encoding")


def _tidy(text: str) -> str:
    """Give text that looks the same one spelling: composed accents, and plain spaces."""
    if text.isascii():
        return text
    return re.sub("[\u00a0\u2000-\u200a\u202f]", " ", unicodedata.normalize("NFC", text))


def _separator(text: str) -> str:
    if declared := re.match(r'"?sep=([\t;|,])', text):
        return declared[1]
    lines = [line for line in text[:2_000_000].splitlines()[:200] if re.search(r"\d", line)]
    lines = [re.sub(r'"[^"]*"', "", line).strip(" ") for line in lines[len(lines) // 4 :]]
    for separator in _SEPARATORS:  # commas come late, since numbers may hold them
        if sum(separator in line for line in lines) > 0.6 * len(lines):
            return separator
    return ","


def _delimited(text: str, encoding: str) -> Grid:
    separator = _separator(text)
    check_cells(text.count(separator) + max(text.count("\n"), text.count("\r")))
    lines: Iterable[str] = (m[0] for m in re.finditer(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+", text))
    if separator == " ":
        lines = map(str.strip, lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        cells, lengths = _flattened(reader)
    except csv.Error as cause:
        raise InputError(f"row {reader.line_num}: {cause}; is a quote left open?") from None
    bare = separator == "," and '"' not in text
    return Grid(cells, lengths, f"{encoding} text with {_SEPARATORS[separator]}", bare_commas=bare)


def _flattened(rows: Iterable[Sequence[str]]) -> tuple[Any, Any]:
    pieces, lengths, pending = [], [], list[str]()
    for row in itertools.chain(rows, [[""]]):
        lengths.append(len(row))
        pending.extend(row)
        if len(pending) > 500_000:
            pieces.append(pa.array(pending, _TEXT))
            pending.clear()
    cells = pc.utf8_trim_whitespace(pa.concat_arrays([*pieces, pa.array(pending, _TEXT)]))
    return cells, np.array(lengths[:-1], dtype=np.intp)


def _check_sheet_sizes(archive: zipfile.ZipFile) -> None:
    """A sheet is loaded as a full rectangle, however few of its cells are used."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            corner = re.search(
                rb'<dimension ref="\w+:([A-Z]+)(\d+)"', archive.open(name).read(4096)
            )
            if corner:
                width = sum(26**k * (letter - 64) for k, letter in enumerate(corner[1][::-1]))
                check_cells(width * int(corner[2]))


def _workbook(data: bytes, sheet: str | None) -> Grid:
    import python_calamine

    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"it has no sheet '{sheet}', only: {', '.join(book.sheet_names)}")
        for name in book.sheet_names if sheet is None else [sheet]:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            if rows:
                break
    except python_calamine.CalamineError as cause:
        raise InputError(f"the workbook cannot be read ({cause})") from None
    others = ", choose another with --sheet" if len(book.sheet_names) > 1 and not sheet else ""
    typed = any(isinstance(cell, float) and not cell.is_integer() for row in rows for cell in row)
    cells, lengths = _flattened([_cell_text(cell) for cell in row] for row in rows)
    return Grid(cells, lengths, f"sheet '{name}'{others}", typed)


def _cell_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return value.isoformat() if isinstance(value, datetime.date) else _tidy(str(value))


def _parquet(data: bytes) -> Grid:
    import pandas as pd
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(data))
        check_cells(file.metadata.num_rows * file.metadata.num_columns)
        groups = range(file.metadata.num_row_groups)
        _check_bytes(sum(file.metadata.row_group(k).total_byte_size for k in groups))
        frame = file.read().to_pandas()
        levels = frame.columns.nlevels
        names = [[*map(str, name)] if levels > 1 else [str(name)] for name in frame.columns]
        columns = [(name, frame.iloc[:, k]) for k, name in enumerate(names)]
        if not isinstance(frame.index, pd.RangeIndex):
            for k, name in reversed(list(enumerate(frame.index.names))):
                columns.insert(0, ([str(name or "")] * levels, frame.index.get_level_values(k)))
        pieces = []
        for name, column in columns:
            values = pa.array(column.astype(str) if column.dtype.kind in "MO" else column)
            pieces += [
                pa.array(name, _TEXT),
                pa.chunked_array([values]).combine_chunks().cast(_TEXT),
            ]
    except (pa.ArrowException, OSError) as cause:
        raise InputError(f"the Parquet data cannot be read ({cause})") from None
    height = len(frame) + levels
    order = np.append(np.arange(height * len(columns)).reshape(-1, height).T, height * len(columns))
    cells = pa.concat_arrays([*pieces, pa.array([""], _TEXT)]).fill_null("").take(order)
    return Grid(
        pc.utf8_trim_whitespace(cells), np.full(height, len(columns)), "Parquet", typed=True
    )
