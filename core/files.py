"""Writing files atomically, and tables in which users' text stays text."""

import contextlib
import csv
import io
import math
import os
import re
import secrets
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from .errors import InputError
from .types import DataFrame

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write a file whole or not at all, creating its folder."""
    data = content.encode() if isinstance(content, str) else content
    target = Path(path)
    try:
        if target.exists() and not target.is_file():  # a device or pipe cannot be replaced
            target.write_bytes(data)
            return
        target = target.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{secrets.token_hex(6)}.part")
        try:
            draft.write_bytes(data)
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
    except OSError as cause:
        raise InputError(f"cannot write {path}: {cause.strerror or cause}") from None


def is_missing(value: object) -> bool:
    """Say whether a table cell holds nothing."""
    return value is None or (isinstance(value, float) and math.isnan(value))


def csv_text(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Format a table, with an apostrophe before text that a spreadsheet would run as a formula."""

    def cell(value: object) -> object:
        if isinstance(value, str) and value.startswith(FORMULA_STARTS):
            return "'" + value
        return "" if is_missing(value) else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in (header, *rows))
    return text.getvalue()


def plain_label(label: object) -> object:
    """Join the levels of a two-level label with a space."""
    return " ".join(filter(None, map(str, label))) if isinstance(label, tuple) else label


def frame_csv(frame: DataFrame) -> str:
    """Format a DataFrame, index first, as `csv_text` does."""
    index = frame.index.astype(str)
    rows = ([label, *row] for label, row in zip(index, frame.to_numpy(object), strict=True))
    return csv_text([frame.index.name or "", *map(plain_label, frame.columns)], rows)


def markdown_text(text: object) -> str:
    """Escape whatever Markdown or HTML would read as markup."""
    return re.sub(r"([\\`*_\[\]<>|$&~#])", r"\\\1", " ".join(str(text).split()))


def check_writable(folder: Path) -> None:
    """Create a folder and try it, before a long run whose results could not be saved."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as cause:
        raise InputError(f"cannot write into the folder {folder}: {cause.strerror}") from None
