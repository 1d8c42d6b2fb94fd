"""Tables of formatted text, which the terminal, Markdown and HTML all show alike."""

import html
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .files import markdown_text

_FIGURE = re.compile(r"[-+<>≥≤]?\s?\d|–$|inf$")


class Table(NamedTuple):
    """A titled table of text cells, with a note on how to read it."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""

    def figures(self) -> list[bool]:
        """Flag the columns that hold figures, which are aligned to the right."""
        return [
            column > 0 and all(_FIGURE.match(row[column]) for row in self.rows if row[column])
            for column in range(len(self.header))
        ]

    def markdown(self) -> str:
        """Format the table under a second-level heading."""

        def line(cells: Iterable[str]) -> str:
            return "| " + " | ".join(cells) + " |"

        lines = [
            line(map(markdown_text, self.header)),
            line("--:" if figure else "---" for figure in self.figures()),
            *(line(map(markdown_text, row)) for row in self.rows),
        ]
        body = "\n".join(lines) if self.rows else "None."
        parts = [f"## {markdown_text(self.title)}", body, markdown_text(self.note)]
        return "\n\n".join(filter(None, parts)) + "\n"

    def html(self) -> str:
        """Format the table alone, without its title and note. Figures have the class "n"."""
        styles = [" class=n" * figure for figure in self.figures()]

        def line(tag: str, cells: Sequence[str]) -> str:
            pairs = zip(styles, cells, strict=True)
            return (
                "<tr>" + "".join(f"<{tag}{s}>{html.escape(c)}</{tag}>" for s, c in pairs) + "</tr>"
            )

        body = "\n".join(line("td", row) for row in self.rows)
        return f"<table><thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>"
