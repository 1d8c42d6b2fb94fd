"""One self-contained HTML page from a stored run, with Markdown and image versions."""

import base64
import os
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2

from ..core.files import markdown_text, write_file
from ..core.plotting import render
from ..core.tables import Table
from . import tables
from .machine import machine_line
from .plots import all_plots
from .store import load_run

_CAPTIONS = {
    "time": "Time against size",
    "scaling": "The scaling ladder",
    "iterations": "Iterations against size",
    "profiles": "Performance profiles",
    "convergence": "Error per iteration",
    "trimming": "The effect of trimming",
    "spectrum": "The singular values",
}


class _Picture(NamedTuple):
    title: str
    name: str
    svg: bytes

    def markdown(self) -> str:
        return f"## {self.title}\n\n![{self.title}](plots/{self.name}.png)\n"

    def source(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(b" ".join(self.svg.split())).decode()


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write report.html, report.md and plots/ into a stored run's folder.

    Parameters
    ----------
    folder : path

    Returns
    -------
    Path
        Of the page.
    """
    rows = load_run(folder)
    target = Path(folder) if Path(folder).is_dir() else Path(folder).parent
    pictures = []
    for name, figure in all_plots(rows).items():
        pictures.append(_Picture(_CAPTIONS[name], name, render(figure, "svg")))
        write_file(target / "plots" / f"{name}.svg", pictures[-1].svg)
        write_file(target / "plots" / f"{name}.png", render(figure, "png"))
    rankings = tables.rankings(rows)
    sections: list[Table | _Picture] = [
        *rankings[:1],
        *pictures,
        *tables.head_to_head(rows),
        *rankings[1:],
        *tables.roizman(rows),
        *tables.defaults(rows),
        *tables.failures(rows),
        *tables.timings(rows),
    ]
    facts = {
        "Data": ", ".join(rows["data"].unique()),
        "Command": rows.attrs["command"],
        "Machine": machine_line(rows.attrs["machine"]),
        "Date": rows.attrs["date"][:10],
    }
    if cautions := tables.cautions(rows):
        facts["Caution"] = " ".join(cautions)
    opening = "".join(f"- {name}: {markdown_text(text)}\n" for name, text in facts.items())
    parts = ["# ERC solver benchmark\n", opening, *(section.markdown() for section in sections)]
    write_file(target / "report.md", "\n".join(parts))
    template = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    page = jinja2.Template(template, autoescape=True).render(facts=facts, sections=sections)
    write_file(target / "report.html", page + "\n")
    return target / "report.html"
