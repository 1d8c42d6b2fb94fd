"""The report's plots, from stored rows alone. Each solver keeps its colour and marker."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib import ticker

from ..conditioning.plots import plot_spectrum
from ..core.plotting import COLOURS, Plot, add_legend, new_plot, plain
from . import analysis
from .formats import duration, scientific
from .peers import PEERS
from .tables import trimming_rows

_KNOWN = (
    "auto",
    "newton",
    "ccd",
    "slsqp",
    "newton-spinu",
    "newton-cg",
    *list(PEERS)[:2],
    "ccd-plain",
    "jacobi",
    *list(PEERS)[2:],
)
_PLUG_IN_COLOURS = ("#EE3377", "#663300", "#33BBEE", "#CC3311")


def style_of(solver: str, rows: Any) -> dict[str, Any]:
    """Return a solver's look. Peers are dashed, and plug-ins are stars."""
    if solver not in _KNOWN:
        others = sorted(set(rows["solver"]) - set(_KNOWN))
        colour = _PLUG_IN_COLOURS[others.index(solver) % len(_PLUG_IN_COLOURS)]
        return {
            "color": colour,
            "marker": "*",
            "markersize": 9,
            "linestyle": "-.",
            "linewidth": 1.4,
        }
    k = _KNOWN.index(solver)
    look = {"color": COLOURS[k], "marker": "osD^v<>PX"[k % 9], "markersize": 4.5}
    look |= {"linewidth": 2.6, "zorder": 5} if solver == "auto" else {"linewidth": 1.3}
    return look | {"linestyle": "--" if solver in PEERS else "-"}


def all_plots(rows: Any) -> dict[str, Plot]:
    """Draw every plot that the run has rows for, by file name."""
    return dict(_plots(rows))


def _plots(rows: Any) -> Iterator[tuple[str, Plot]]:
    contests = analysis.contests(rows)
    contests = contests[contests["tol"] == analysis.main_tolerance(contests)]
    solved = contests[contests["status"] == "solved"]
    study = solved[solved["set"] == "study"]
    plain_sizes = study[study["threshold"].isna()]
    for name, chosen, column in (
        ("time", plain_sizes, "time"),
        ("scaling", solved[solved["set"] == "scaling"], "time"),
        ("iterations", plain_sizes[plain_sizes["iterations"] > 0], "iterations"),
    ):
        if len(chosen):
            yield name, _against_size(chosen, column, rows)
    if len(solved):
        yield "profiles", _profiles(contests, rows)
    if (contests["trace"] != "").any():
        yield "convergence", _convergence(contests[contests["trace"] != ""], rows)
    if study["threshold"].notna().any():
        yield "trimming", _trimming(trimming_rows(study), rows)
    if "spectrum" in rows.attrs:
        trimmed = rows[rows["threshold"].notna()]
        cuts = {f"e^{math.log(one.threshold):.0f}": one.assets for one in trimmed.itertuples()}
        data = rows.loc[rows["set"].isin(["study", "paper"]), "data"].iloc[0]
        yield "spectrum", plot_spectrum(rows.attrs["spectrum"], cuts, f"Singular values ({data})")


def _draw(figure: Plot, chosen: Any, rows: Any, line: Callable[[Any, dict[str, Any]], Any]) -> Plot:
    groups = chosen.groupby("solver", sort=False)
    add_legend(figure, [(name, line(own, style_of(name, rows))) for name, own in groups])
    return figure


def _title(what: str, chosen: Any) -> str:
    return plain(f"{what} at {scientific(chosen['tol'].iloc[0], 0)} ({chosen['data'].iloc[0]})")


def _size_axis(panel: Any, sizes: Any) -> None:
    panel.set(xscale="log", yscale="log", xlabel="assets")
    panel.set_xticks(sorted(set(sizes)), [f"{n:,}" for n in sorted(set(sizes))])
    panel.xaxis.set_minor_locator(ticker.NullLocator())


def _value_axis(panel: Any, label: str, text: Callable[[float], str]) -> None:
    low, high = panel.get_ylim()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 4, 5, 7)
    panel.set_ylabel(label)
    panel.yaxis.set_major_locator(ticker.LogLocator(subs=steps, numticks=15))
    panel.yaxis.set_major_formatter(lambda value, _: text(value))
    panel.yaxis.set_minor_formatter(ticker.NullFormatter())


def _round_time(seconds: float) -> str:
    number, unit = duration(seconds).split()
    return f"{float(number.replace(',', '')):g} {unit}"


def _against_size(chosen: Any, column: str, rows: Any) -> Plot:
    figure, (panel,) = new_plot(size=(9, 5.8))

    def line(own: Any, look: dict[str, Any]) -> Any:
        if column == "time":
            panel.vlines(own["assets"], own["time_q1"], own["time_q3"], color=look["color"])
        return panel.plot(own["assets"], own[column], **look)[0]

    _draw(figure, chosen.sort_values("assets", kind="stable"), rows, line)
    _size_axis(panel, chosen["assets"])
    _value_axis(
        panel, *(("median time", _round_time) if column == "time" else (column, "{:g}".format))
    )
    panel.set_title(_title(f"{column.capitalize()} against size", chosen))
    return figure


def _profiles(contests: Any, rows: Any) -> Plot:
    ratios = analysis.performance_ratios(contests)
    figure, (panel,) = new_plot(size=(9, 5.8))
    widest = 2 * ratios.to_numpy()[np.isfinite(ratios)].max(initial=5)

    def line(own: Any, look: dict[str, Any]) -> Any:
        values = ratios[own["solver"].iloc[0]].to_numpy()
        steps = np.unique([1, *values[np.isfinite(values)], widest])
        shares = (values <= steps[:, None]).mean(axis=1)
        return panel.step(steps, shares, where="post", markevery=max(1, len(steps) // 5), **look)[0]

    _draw(figure, contests, rows, line)
    panel.set(xscale="log", ylim=(0, 1.03), ylabel="problems solved")
    panel.set_xlabel("within this multiple of the best time")
    panel.set_title(
        f"Dolan–Moré profiles, {len(ratios)} problems at {scientific(contests['tol'].iloc[0], 0)}"
    )
    panel.xaxis.set_major_formatter(lambda value, _: f"{value:,.0f}×")
    panel.xaxis.set_minor_formatter(ticker.NullFormatter())
    panel.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    return figure


def _convergence(traced: Any, rows: Any) -> Plot:
    figure, (panel,) = new_plot(size=(9, 5.2))

    def line(own: Any, look: dict[str, Any]) -> Any:
        points = np.array([pair.split(":") for pair in own["trace"].iloc[0].split()], dtype=float)
        return panel.plot(points[:, 0], points[:, 1].clip(min=1e-16), **look)[0]

    _draw(figure, traced, rows, line)
    panel.axhline(traced["tol"].iloc[0], color="#777777", linewidth=0.8, linestyle=":")
    panel.set(xscale="log", yscale="log", xlabel="iteration", ylabel="max |share / budget − 1|")
    panel.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5)))
    panel.xaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_minor_formatter(ticker.NullFormatter())
    panel.set_title(
        plain(f"Error per iteration, {traced['assets'].iloc[0]} assets ({traced['data'].iloc[0]})")
    )
    return figure


def _trimming(chosen: Any, rows: Any) -> Plot:
    figure, (left, right) = new_plot(1, 2, (9, 5.4))
    chosen = chosen.sort_values("assets", kind="stable")
    problems = chosen.drop_duplicates("assets")
    left.plot(problems["assets"], problems["condition_number"], "o-", color="#555555")
    _draw(figure, chosen, rows, lambda own, look: right.plot(own["assets"], own["time"], **look)[0])
    for panel in (left, right):
        _size_axis(panel, chosen["assets"])
        panel.set_xlabel("assets kept")
    _value_axis(
        left, "condition number", lambda value: f"{value:,.0f}" if value < 1e7 else f"{value:.0e}"
    )
    _value_axis(right, "median time", _round_time)
    figure.suptitle(_title("Trimming, solved", chosen))
    return figure
