"""Plots of a backtest."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.ticker import PercentFormatter

from ..core.intake import dates_of
from ..core.plotting import COLOURS, Plot, add_legend, new_plot, plain
from .measures import drawdown

_NAMED_ASSETS = 10


def plot_performance(returns: Any, title: str) -> Plot:
    """Plot each column's cumulative return above its drawdown."""
    figure, (top, bottom) = new_plot(2, 1, (9, 6.5), sharex=True, height_ratios=(2, 1))
    time, lines = _time(returns.index, bottom), []
    for k, (label, series) in enumerate(returns.items()):
        style: dict[str, Any] = {
            "color": COLOURS[k % len(COLOURS)],
            "linewidth": 1.2,
            "linestyle": "-" if k < 7 else "--",
        }
        lines.append((label, top.plot(time, (1 + series.to_numpy()).cumprod() - 1, **style)[0]))
        bottom.plot(time, -drawdown(series.to_numpy()), **style)
    for panel, what in ((top, "cumulative return"), (bottom, "drawdown")):
        panel.set_ylabel(what)
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    figure.suptitle(plain(title))
    add_legend(figure, lines)
    return figure


def plot_holdings(
    weights: Mapping[Any, Any], title: str, what: str = "Weights at each rebalancing"
) -> Plot:
    """Stack each strategy's weights, longs above zero and shorts below."""
    columns = min(2, len(weights))
    rows = -(-len(weights) // columns)
    figure, panels = new_plot(rows, columns, (10, 1.6 + 2 * rows))
    sizes: Any = sum(t.abs().mean() / t.abs().mean().sum() for t in weights.values())
    # In the table's order, so that a few assets keep their colours from plot to plot.
    named = sizes.index[sizes.rank(method="first", ascending=False) <= _NAMED_ASSETS]
    colours, entries = [*COLOURS[:6], *COLOURS[7:]][: len(named)], []
    colours.append("#d0d0d0")
    for panel, (label, table) in zip(panels, weights.items(), strict=False):
        time = _time(table.index, panel)
        for side in (table.clip(lower=0), table.clip(upper=0)):
            layers = [*side[named].to_numpy().T, side.drop(columns=named).sum(axis=1).to_numpy()]
            if len(time) == 1:
                areas: Sequence[Artist] = panel.bar(
                    0, np.ravel(layers), bottom=np.cumsum(layers) - np.ravel(layers), color=colours
                )
                panel.set_xticks([0], [str(table.index[0])[:10]])
            else:
                areas = panel.stackplot(time, layers, colors=colours, step="post", linewidth=0)
        names = [*named, *["all others"] * (table.shape[1] > len(named))]
        entries = list(zip(names, areas, strict=False))
        panel.set_title(plain(label, 40), fontsize=11)
        panel.yaxis.set_major_formatter(PercentFormatter(1))
        panel.margins(0)
    for panel in panels[len(weights) :]:
        panel.set_visible(False)
    figure.suptitle(plain(f"{what}{': ' * bool(title)}{title}"))
    add_legend(figure, entries, columns=6)
    return figure


def _time(index: Any, panel: Any) -> Any:
    index = index if (dated := dates_of(index)) is None else dated
    if index.dtype.kind != "M":
        return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))
    if len(index) > 1:
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return index.to_pydatetime()
