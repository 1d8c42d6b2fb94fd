"""What the readers of side files share: the options for doubt, and the search for a table."""

import codecs
import contextlib
import io
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from ..core import InputError
from ..core.checks import one_of

if TYPE_CHECKING:
    from .containers.grid import Grid
    from .containers.sources import Source

MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
Found = TypeVar("Found")
Tell = Callable[[str], object]  # is told, in one line, how a file was read


class NotHere(InputError):
    """A grid does not hold the table that is looked for, though another sheet may."""


class Reading(NamedTuple):
    """The options that settle what a file leaves ambiguous."""

    date_order: str | None = None
    decimal: str | None = None
    units: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def check(self) -> None:
        """Refuse an option that has no meaning."""
        for value, choices, what in (
            (self.date_order, ("dmy", "mdy", "ymd"), "date order"),
            (self.decimal, MARKS, "decimal mark"),
            (self.units, ("percent", "fraction"), "units"),
        ):
            if value is not None:
                one_of(value, choices, what)

    @property
    def mark(self) -> str | None:
        """The decimal mark, if one was given."""
        return MARKS.get(self.decimal or "")


def read_side_file(
    source: "Source", reading: Reading, read: "Callable[[Grid, Reading], Found]"
) -> Found:
    """Return what ``read`` makes of the first grid that has its table. Errors name the file.

    The command has one set of flags for all its files, and this one may come from another source
    than the prices. So an option that cannot fit it is dropped.
    """
    from .containers.sources import bytes_of, name_of_source

    reading.check()
    try:
        data = bytes_of(source)
        if _names_its_encoding(data):
            reading = reading._replace(encoding=None)
        try:
            return _from_any_grid(data, reading, read)
        except InputError:
            for dropped in ("decimal",), ("date_order",), ("decimal", "date_order", "encoding"):
                if (looser := reading._replace(**dict.fromkeys(dropped))) != reading:
                    with contextlib.suppress(InputError):
                        return _from_any_grid(data, looser, read)
            raise
    except InputError as fault:
        raise InputError(f"{name_of_source(source)}: {fault}") from None


def _from_any_grid(
    data: bytes, reading: Reading, read: "Callable[[Grid, Reading], Found]"
) -> Found:
    from .containers.sources import load_grids

    faults = []
    for grid in load_grids(io.BytesIO(data), reading.encoding, reading.sheet, True):
        try:
            return read(grid, reading)
        except NotHere as fault:
            faults.append(fault)
    raise faults[0]


def _names_its_encoding(data: bytes) -> bool:
    """Say whether it has a byte order mark, or letters that only UTF-8 would spell so."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return True
    try:
        return not data.decode().isascii()
    except UnicodeError:
        return False
