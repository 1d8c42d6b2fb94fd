"""Numbers as people write them: decimal commas, thousands separators, currencies, percents."""

import functools
import re
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...core import InputError
from ...core.types import Array, Flags
from ..containers.grid import Cells, as_flags

_MISSING = ("", "na", "n/a", "#n/a", "#n/a n/a", "#n/d", "#nv", "<na>", "nan", "nd", "null", "none")
_BLANKS = pa.array(
    [case(word) for word in _MISSING for case in (str.lower, str.upper, str.title)]
    + ["NaN", "-", "--", "–", "—", "."],
    pa.large_string(),
)
_CURRENCY = r"[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|BRL|CHF|JPY|CAD|AUD|CNY|INR|SEK|NOK|DKK|kr\.?|zł"
_NUMBER_LIKE = re.compile(
    rf"[-+−(]?\s*({_CURRENCY})?\s*[-+−]?[.,]?\d[\d.,'’ "
    rf"]*([eE][-+]?\d+)?\s*(%|{_CURRENCY})?\)?".replace(r"\p{Sc}", r"\$"),
    re.ASCII,
)
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


class Numbers(NamedTuple):
    """Parsed cells: NaN where missing, and already divided by 100 where marked as percents."""

    values: Array
    percent: Any  # flags, or None if no cell has a percent sign
    decimal: str


def blank(cells: Cells) -> Flags:
    """Flag the cells that say a value is missing."""
    return as_flags(pc.is_in(cells, _BLANKS))


def number_like(cells: Cells) -> Flags:
    """Flag the cells that look like a number under some convention."""
    flags = plainly_numeric(cells)
    if len(rest := np.flatnonzero(~flags)):
        coded = cells.take(rest).dictionary_encode()
        found = np.array([_is_number(text) for text in coded.dictionary.to_pylist()])
        flags[rest] = found[coded.indices.to_numpy()]
    return flags


def plainly_numeric(cells: Cells) -> Flags:
    """Flag the cells that are digits with at most a sign, one mark and an exponent."""
    return np.array(_matches(cells, r"^-?\d+([.,]\d+)?([eE][-+]?\d+)?$"))


@functools.lru_cache(maxsize=2**16)
def _is_number(text: str) -> bool:
    # Arrow would compile this pattern anew for every file of a folder.
    text = "".join(
        "$" if unicodedata.category(c) == "Sc" else c for c in unicodedata.normalize("NFKC", text)
    )
    return _NUMBER_LIKE.fullmatch(text) is not None


def decimal_mark(sample: Cells, bare_commas: bool) -> str | None:
    """Infer the decimal mark from cells, or return None if both readings fit every one."""
    if (
        len(sample)
        and _matches(sample[:200], r"^-?\d+\.(\d\d?|\d{4,})$").mean() > 0.5
        and not _matches(sample, ",").any()
    ):
        return "."
    cells = _undecorated(sample)
    marked = cells.filter(pc.match_substring_regex(cells, r"[.,]\d|\d[.,]"))
    telling = marked.filter(pc.invert(pc.match_substring_regex(marked, _EITHER)))
    point, comma = (_well_formed(telling, mark).sum() for mark in ".,")
    if point or comma:
        return "." if point >= comma else ","
    doubtful = len(marked) - len(telling)
    # Three decimals on every number is a fixed format; on only some, they may be thousands.
    fixed = bare_commas and not _matches(cells, r"^\d{1,3}$").any()
    return "." if fixed or not doubtful else None


def parse_numbers(
    cells: Cells, decimal: str | None, bare_commas: bool, where: Callable[[int], str]
) -> Numbers:
    """Parse cells under one convention. ``where`` names a cell by its position, for errors."""
    decimal = decimal or decimal_mark(cells, bare_commas)
    if decimal is None:
        k = int(_matches(_undecorated(cells), _EITHER).argmax())
        raise InputError(
            f"{where(k)}: '{cells[k]}' is ambiguous, since its mark may separate decimals or "
            "thousands. Give the decimal mark with --decimal point or --decimal comma"
        )
    present = _without_blanks(cells)
    values, percent = _plain(present) if decimal == "." else None, None
    if values is None:
        bare = _undecorated(present.fill_null("0"))
        for k in np.flatnonzero(~_well_formed(bare, decimal))[:1]:
            mark = "point" if decimal == "." else "comma"
            note = f" with a decimal {mark}" if number_like(cells[k : k + 1])[0] else ""
            raise InputError(f"{where(k)}: '{str(cells[k])[:40]}' is not a number{note}")
        digits = pc.replace_substring_regex(bare, rf"[^-+\deE{decimal}]", "")
        values = np.array(pc.replace_substring(digits, ",", ".").cast(pa.float64()))
        values[as_flags(present.is_null())] = np.nan
        percent = _matches(cells, "[%％]")
        values[percent] /= 100
    for k in np.flatnonzero(np.isinf(values))[:1]:
        raise InputError(f"{where(k)}: '{cells[k]}' is not a finite number")
    return Numbers(values, percent if percent is not None and percent.any() else None, decimal)


def rough_numbers(cells: Cells, decimal: str | None) -> Array:
    """Parse what can be, leaving NaN for the rest: enough to see how a column behaves."""
    if decimal != "," and (values := _plain(_without_blanks(cells))) is not None:
        return values
    decimal, bare = decimal or ".", _undecorated(cells)
    digits = pc.replace_substring(
        pc.replace_substring_regex(bare, rf"[^-+\deE{decimal}]", ""), ",", "."
    )
    return np.array(pc.if_else(_well_formed(bare, decimal), digits, "nan").cast(pa.float64()))


def _without_blanks(cells: Cells) -> Cells:
    """Turn the missing values into nulls. A cell that ends in a digit is none of them."""
    _, ends, data = cells.buffers()
    ends = np.frombuffer(ends, np.int64)[cells.offset : cells.offset + len(cells) + 1]
    filled = len(cells) and (ends[1:] > ends[:-1]).all()
    if filled and (np.frombuffer(data, np.uint8)[ends[1:] - 1] - np.uint8(ord("0")) < 10).all():
        return cells
    return pc.if_else(pc.is_in(cells, _BLANKS), pa.scalar(None, cells.type), cells)


def _plain(cells: Cells) -> Array | None:
    try:
        return np.array(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None


def _matches(cells: Cells, pattern: str) -> Flags:
    return as_flags(pc.match_substring_regex(cells, pattern))


def _undecorated(cells: Cells) -> Cells:
    """Take off currency and percent signs, and turn accountants' brackets into a minus."""
    if not _matches(cells, r"[^-+\d.,eE]").any():
        return cells
    cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "−", "-")
    cells = pc.replace_substring_regex(cells, r"^\((.*)\)$", r"-\1")
    cells = pc.replace_substring_regex(cells, rf"^([-+]?) ?({_CURRENCY}) ?", r"\1")
    return pc.replace_substring_regex(cells, rf" ?(%|{_CURRENCY})$", "")


def _well_formed(cells: Cells, decimal: str) -> Flags:
    group = "[,'’ ]" if decimal == "." else "[.'’ ]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}})"  # the last: lakhs
    return _matches(cells, rf"^[-+]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?$")
