"""From a path or a stream to grids. The content decides the format."""

import gzip
import io
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from ...core import InputError
from .binary import check_sheet_sizes, read_numpy, read_parquet, read_workbook
from .delimited import decoded, read_delimited
from .grid import Grid, check_bytes, tidy


def load_grid(source: Any, encoding: str | None = None, sheet: str | None = None) -> Grid:
    """Read a path, an open file or "-" for standard input; of a workbook, its first sheet."""
    return next(load_grids(source, encoding, sheet))


def load_grids(source: Any, encoding: str | None, sheet: str | None) -> Iterator[Grid]:
    """Read a file, whose content decides its format. A workbook gives a grid for each sheet."""
    data, wrapping = _bytes_of(source), ""
    try:
        if data[:2] == b"\x1f\x8b":
            data, wrapping = _bounded(gzip.GzipFile(fileobj=io.BytesIO(data))), "gzipped "
        if data[:4] == b"PK\x03\x04":
            archive = zipfile.ZipFile(io.BytesIO(data))
            check_bytes(sum(member.file_size for member in archive.infolist()))
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                check_sheet_sizes(archive)
                return read_workbook(data, sheet)
            members = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX", n)]
            if len(members) != 1:
                raise InputError(f"the archive holds {len(members)} files: unpack it first")
            data, wrapping = _bounded(archive.open(members[0])), "zipped "
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as cause:
        raise InputError(f"the compressed data is damaged or cut short ({cause})") from None
    if data[:4] == b"\xd0\xcf\x11\xe0":
        return read_workbook(data, sheet)
    if sheet is not None:
        raise InputError("--sheet applies to workbooks only")
    if data[:4] == b"PAR1":
        return iter([read_parquet(data)])
    if data[:6] == b"\x93NUMPY":
        return iter([read_numpy(data)])
    text, encoding = decoded(data, encoding)
    return iter([read_delimited(tidy(text), f"{wrapping}{encoding}")])


def _bytes_of(source: Any) -> bytes:
    try:
        if hasattr(source, "read"):
            return _bounded(source)
        if str(source) == "-":
            return _bounded(sys.stdin.buffer)
        with open(source, "rb") as file:
            if file.seekable():
                check_bytes(file.seek(0, io.SEEK_END))
                file.seek(0)
            return _bounded(file)
    except OSError as cause:
        raise InputError(f"cannot be read: {cause.strerror or cause}") from None


def _bounded(stream: Any) -> bytes:
    pieces, size = [], 0
    while piece := stream.read(1 << 24):
        pieces.append(piece.encode() if isinstance(piece, str) else piece)
        check_bytes(size := size + len(piece))
    return b"".join(pieces)
