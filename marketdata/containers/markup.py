"""Tables in markup, which sites hand out as ".xls": Excel 2003 XML, and HTML.

Such files are seldom well formed, so they go through the forgiving parser of HTML.
"""

import re
from html.parser import HTMLParser

from ...core import InputError
from .grid import Grid, check_cells, flattened, tidy

_OPENING = re.compile(
    r"\s*<(\?xml|!doctype|html|table|meta|head|body|div|style|(\w+:)?workbook)", re.I
)


def is_markup(text: str) -> bool:
    """Say whether a text starts as XML or HTML does."""
    return _OPENING.match(text) is not None


def read_markup(text: str, sheet: str | None) -> list[Grid]:
    """Return a grid for each table, or for the worksheet asked for."""
    parser = _Tables()
    parser.feed(text)
    tables = {name: rows for name, rows in parser.tables.items() if any(rows)}
    if sheet is not None and sheet not in tables:
        raise InputError(f"it has no sheet '{sheet}', only: {', '.join(tables)}")
    if not tables:
        raise InputError("it is XML or HTML with no table in it")
    others = ", choose another with --sheet" * (len(tables) > 1 and sheet is None)
    grids = []
    for name in tables if sheet is None else [sheet]:
        rows = ([" ".join(tidy(cell).split()) for cell in row] for row in tables[name])
        grids.append(Grid(*flattened(rows), f"sheet '{name}'{others}", name in parser.typed))
    return grids


class _Tables(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: dict[str, list[list[str]]] = {}
        self.typed = set[str]()  # the tables that store their numbers as numbers
        self._name, self._in_cell, self._spanned, self._cells = "", False, 0, 0

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, given = tag.split(":")[-1], {key.split(":")[-1]: x or "" for key, x in attrs}

        def number(key: str, default: int) -> int:
            return int(given[key]) if given.get(key, "").isdecimal() else default

        if tag == "worksheet" or (tag == "table" and self.tables.get(self._name, True)):
            self._name = given.get("name") or f"table {len(self.tables) + 1}"
            self.tables.setdefault(self._name, [])
        rows = self.tables.get(self._name)
        if rows is None:
            return
        if tag in ("row", "tr"):
            rows.append([])
            self._spanned = 0
        elif tag in ("cell", "td", "th") and rows:
            place = max(number("index", 0), len(rows[-1]) + self._spanned + 1)
            self._cells += place - len(rows[-1])
            check_cells(self._cells)
            rows[-1] += [""] * (place - len(rows[-1]))
            self._in_cell, self._spanned = True, number("mergeacross", number("colspan", 1) - 1)
        elif tag == "data" and given.get("type") == "Number":
            self.typed.add(self._name)
        elif tag == "comment":
            self._in_cell = False

    def handle_endtag(self, tag: str) -> None:
        self._in_cell &= tag.split(":")[-1] not in ("cell", "td", "th", "row", "tr", "table")

    def handle_data(self, data: str) -> None:
        if self._in_cell and self.tables[self._name] and self.tables[self._name][-1]:
            self.tables[self._name][-1][-1] += data
