"""The report's plots, from stored rows alone. Each solver keeps its colour and marker."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib import ticker

from ...conditioning.plots import plot_spectrum
from ...core.plotting import COLOURS, Plot, add_legend, new_plot, plain
from .. import analysis
from ..formats import duration, scientific
from ..peers import PEERS
from .experiments import trimming_rows

_ONE_PANEL = 6  # solvers; more are split into panels
_STUDIED = ("auto", "newton", "ccd", "slsqp")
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
    if (first_build := solver.split(" (")[0]) in PEERS and first_build != solver:
        return style_of(first_build, rows) | {"linestyle": ":", "markerfacecolor": "white"}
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
        ("time", plain_sizes, "cost"),
        ("scaling", solved[solved["set"] == "scaling"], "cost"),
        ("iterations", plain_sizes[plain_sizes["iterations"] > 0], "iterations"),
    ):
        if len(chosen):
            yield name, _against_size(chosen, column, rows)
    if len(solved) and len(analysis.performance_ratios(contests)):
        yield "profiles", _profiles(contests, rows)
    if (contests["trace"] != "").any():
        yield "convergence", _convergence(contests[contests["trace"] != ""], rows)
    if study["threshold"].notna().any():
        yield "trimming", _trimming(trimming_rows(study), rows)
    for name, draw in (("windows", _windows), ("conditioning", _conditioning)):
        chosen = rows[(rows["set"] == name) & (rows["status"] == "solved")]
        if len(chosen):
            yield name, draw(chosen[chosen["tol"] == analysis.main_tolerance(chosen)], rows)
    if "spectrum" in rows.attrs:
        trimmed = rows[rows["threshold"].notna() & rows["set"].isin(["study", "paper"])]
        cuts = {f"e^{math.log(one.threshold):.0f}": one.assets for one in trimmed.itertuples()}
        data = rows.loc[rows["set"].isin(["study", "paper"]), "data"].iloc[0]
        yield "spectrum", plot_spectrum(rows.attrs["spectrum"], cuts, f"Singular values ({data})")


def _draw(
    chosen: Any, rows: Any, line: Callable[[Any, Any, dict[str, Any]], Any]
) -> tuple[Plot, list[Any]]:
    """Draw a line for each solver. Many are split into panels, with `auto` in each to compare."""
    solvers = dict(iter(chosen.groupby("solver", sort=False)))
    teams: dict[str, list[str]] = {"": list(solvers)}
    if len(solvers) > _ONE_PANEL:
        teams = {"the study's methods": [], "our other methods": [], "peers and plug-ins": []}
        for name, own in solvers.items():
            team = 0 if name in _STUDIED else 1 if own["kind"].iloc[0] == "ours" else 2
            list(teams.values())[team].append(name)
        teams = {title: names for title, names in teams.items() if names}
    size = (8, 5.4) if len(teams) == 1 else (1 + 3.7 * len(teams), 6)
    figure, panels = new_plot(1, len(teams), size, sharex=True, sharey=True)
    for panel, (title, names) in zip(panels, teams.items(), strict=True):
        names = list(dict.fromkeys(["auto"] * ("auto" in solvers) + names))
        lines = [line(panel, solvers[name], style_of(name, rows)) for name in names]
        panel.set_title(title, fontsize=11)
        panel.legend(
            lines,
            [" " + plain(name, 40) for name in names],
            loc="upper center",
            bbox_to_anchor=(0.5, -0.14),
            ncols=3 if len(teams) == 1 else 1 if len(teams) > 2 and len(names) > 5 else 2,
            frameon=False,
            fontsize=9,
        )
    return figure, panels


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
    def line(panel: Any, own: Any, look: dict[str, Any]) -> Any:
        own = own.sort_values("assets")
        if column == "cost":
            panel.vlines(own["assets"], own["cost_low"], own["cost_high"], color=look["color"])
        return panel.plot(own["assets"], own[column], **look)[0]

    figure, panels = _draw(chosen, rows, line)
    sizes = sorted(set(chosen["assets"]))
    for panel in panels:
        _size_axis(panel, sizes[:: 1 + (len(panels) > 1 and len(sizes) > 5)])
    what = "time" if column == "cost" else column
    _value_axis(panels[0], what, _round_time if column == "cost" else "{:g}".format)
    figure.suptitle(_title(f"{what.capitalize()} against size", chosen))
    return figure


def _profiles(contests: Any, rows: Any) -> Plot:
    ratios = analysis.performance_ratios(contests)
    widest = 2 * ratios.to_numpy()[np.isfinite(ratios)].max(initial=5)

    def line(panel: Any, own: Any, look: dict[str, Any]) -> Any:
        values = ratios[own["solver"].iloc[0]].to_numpy()
        steps = np.unique([1, *values[np.isfinite(values)], widest])
        shares = (values <= steps[:, None]).mean(axis=1)
        return panel.step(steps, shares, where="post", markevery=max(1, len(steps) // 5), **look)[0]

    figure, panels = _draw(contests, rows, line)
    for panel in panels:
        panel.set(xscale="log", ylim=(0, 1.03), xlabel="within this multiple of the best time")
        panel.xaxis.set_major_locator(ticker.LogLocator(10 if widest < 3e3 else 100))
        panel.xaxis.set_major_formatter(lambda value, _: f"{value:,.0f}×")
        panel.xaxis.set_minor_formatter(ticker.NullFormatter())
    panels[0].set_ylabel("problems solved")
    panels[0].yaxis.set_major_formatter(ticker.PercentFormatter(1))
    tol = scientific(contests["tol"].iloc[0], 0)
    figure.suptitle(f"Dolan–Moré profiles, {len(ratios)} problems at {tol}")
    return figure


def _convergence(traced: Any, rows: Any) -> Plot:
    def line(panel: Any, own: Any, look: dict[str, Any]) -> Any:
        points = np.array([pair.split(":") for pair in own["trace"].iloc[0].split()], dtype=float)
        return panel.plot(points[:, 0], points[:, 1].clip(min=1e-16), **look)[0]

    figure, panels = _draw(traced, rows, line)
    for panel in panels:
        panel.axhline(traced["tol"].iloc[0], color="#777777", linewidth=0.8, linestyle=":")
        panel.set(xscale="log", yscale="log", xlabel="iteration")
        panel.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter(ticker.NullFormatter())
    panels[0].set_ylabel("max |share / budget − 1|")
    first = traced.iloc[0]
    figure.suptitle(plain(f"Error per iteration, {first['assets']} assets ({first['data']})"))
    return figure


def _few(chosen: Any) -> Any:
    """Keep the study's methods, if there are too many for one panel."""
    studied = chosen[chosen["solver"].isin(_STUDIED)]
    return studied if chosen["solver"].nunique() > _ONE_PANEL and len(studied) else chosen


def _lines(
    figure: Plot, chosen: Any, rows: Any, line: Callable[[Any, dict[str, Any]], Any]
) -> None:
    groups = _few(chosen).groupby("solver", sort=False)
    add_legend(figure, [(name, line(own, style_of(name, rows))) for name, own in groups])


def _trimming(chosen: Any, rows: Any) -> Plot:
    figure, (left, right) = new_plot(1, 2, (9, 4.6))
    chosen = chosen.sort_values("assets", kind="stable")
    problems = chosen.drop_duplicates("assets")
    left.plot(problems["assets"], problems["condition_number"], "o-", color="#555555")
    _lines(
        figure, chosen, rows, lambda own, look: right.plot(own["assets"], own["cost"], **look)[0]
    )
    for panel in (left, right):
        _size_axis(panel, chosen["assets"])
        panel.set_xlabel("assets kept")
    _value_axis(
        left, "condition number", lambda value: f"{value:,.0f}" if value < 1e7 else f"{value:.0e}"
    )
    _value_axis(right, "time", _round_time)
    figure.suptitle(_title("Trimming, solved", chosen))
    return figure


def _windows(chosen: Any, rows: Any) -> Plot:
    figure, panels = new_plot(1, 2, (10, 4.8))
    order = _few(chosen)["solver"].unique().tolist()

    def dots(own: Any, look: dict[str, Any]) -> Any:
        places = own["assets"] * 1.09 ** (order.index(own["solver"].iloc[0]) - (len(order) - 1) / 2)
        look |= {"linestyle": "none", "alpha": 0.5}
        panels[1].plot(places, own["iterations"].clip(lower=1), **look)
        return panels[0].plot(places, own["cost"], **look)[0]

    _lines(figure, chosen, rows, dots)
    panels[1].update_datalim([(chosen["assets"].min(), 1)])
    for panel in panels:
        _size_axis(panel, chosen["assets"])
    _value_axis(panels[0], "time", _round_time)
    _value_axis(panels[1], "iterations", "{:g}".format)
    figure.suptitle(_title("A mark for each rolling window,", chosen))
    return figure


def _conditioning(chosen: Any, rows: Any) -> Plot:
    figure, (whole, trimmed, moved) = new_plot(1, 3, (12, 4.6), sharex=True)
    chosen = chosen.assign(before=chosen["problem"].str.removesuffix("-trimmed").astype(float))

    def line(own: Any, look: dict[str, Any]) -> Any:
        for panel, part in ((trimmed, own["threshold"].notna()), (whole, own["threshold"].isna())):
            drawn = panel.plot(own["before"][part], own["iterations"][part], **look)
        return drawn[0]

    _lines(figure, chosen, rows, line)
    shifts = chosen.dropna(subset="weight_shift").drop_duplicates("problem")
    moved.plot(shifts["before"], shifts["weight_shift"], "o-", color="#555555")
    moved.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    most = 1.5 * np.fmax(_few(chosen)["iterations"].max(), 2)
    for panel, title in ((whole, "whole"), (trimmed, "trimmed at e^-9")):
        panel.set(yscale="log", ylim=(0.9, most), title=title)
        _value_axis(panel, "iterations", "{:g}".format)
    moved.set(xscale="log", ylim=(0, 1), title="capital moved by trimming")
    trimmed.set_xlabel("condition number before trimming")
    figure.suptitle(_title("Conditioning", chosen))
    return figure
