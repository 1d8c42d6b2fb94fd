"""Plots of a portfolio, a tree and a frontier."""

import numpy as np
from matplotlib.ticker import PercentFormatter

from ..core import InputError
from ..core.checks import checked_covariance, whole_number
from ..core.labels import labels_of, per_asset
from ..core.plotting import COLOURS, Plot, new_plot, plain
from ..core.types import DataFrame, MatrixLike, PerAsset, Vector
from .trees import agglomerate, asset_distances, divide

_MOST_NAMED = 60


def plot_weights(
    weights: Vector, risk_shares: Vector, title: str = "", *, standard_errors: Vector | None = None
) -> Plot:
    """Plot weights beside risk shares, largest weight first.

    Parameters
    ----------
    weights, risk_shares : array or Series
    title : str
    standard_errors : array or Series, optional
        Of the weights. Whiskers then show their 95% intervals.

    Returns
    -------
    Figure
    """
    n, names = len(weights), list(getattr(weights, "index", range(len(weights))))
    order = np.argsort(-np.asarray(weights), kind="stable")
    named = n <= _MOST_NAMED
    figure, panels = new_plot(
        1, 2, (9, max(3, 1.3 + 0.2 * n) if named else 6), sharex=True, sharey=True
    )
    for panel, values, what, colour in zip(
        panels, (weights, risk_shares), ("weight", "risk share"), COLOURS, strict=False
    ):
        if named:
            panel.barh(range(n), np.asarray(values)[order], color=colour)
        else:
            panel.stairs(
                np.asarray(values)[order], orientation="horizontal", fill=True, color=colour
            )
        panel.set_xlabel(what)
        panel.locator_params("x", nbins=5)
        panel.xaxis.set_major_formatter(PercentFormatter(1))
    if standard_errors is not None:
        reach = 1.96 * per_asset(standard_errors, labels_of(weights), n, "standard_errors")[order]
        panels[0].errorbar(
            *(np.asarray(weights)[order], np.arange(n) + 0.5 * (not named)),
            xerr=reach,
            linestyle="none",
            color="black",
            linewidth=1 if named else 0.3,
            capsize=2.5 * named,
        )
        panels[0].set_xlabel("weight, with its 95% interval")
    if named:
        panels[0].set_yticks(range(n), [plain(names[k], 30) for k in order])
    else:
        panels[0].set_ylabel("assets, by weight")
    panels[0].set_ylim(n - 0.4, -0.6)
    figure.suptitle(plain(title))
    return figure


def plot_dendrogram(
    cov: MatrixLike, *, linkage: str = "ward", distance: str = "second-order", n_clusters: int = 1
) -> Plot:
    """Plot the tree that a hierarchical rule uses.

    Parameters
    ----------
    cov : array or DataFrame
    linkage : {"single", "complete", "average", "ward", "diana"}
        "diana" is the divisive tree of `dhrp`.
    distance : {"second-order", "plain"}
    n_clusters : int
        How many clusters to colour.

    Returns
    -------
    Figure
    """
    matrix, labels = checked_covariance(cov)
    n = len(matrix)
    if n < 2:
        raise InputError("a dendrogram needs at least two assets")
    count, distances = (
        whole_number(n_clusters, "n_clusters", most=n),
        asset_distances(matrix, distance),
    )
    if linkage == "diana":
        order, heights = divide(distances)
    else:
        tree = agglomerate(distances, linkage)
        order, heights = tree.order, np.empty(n - 1)
        heights[tree.starts[tree.merges[:, 1].astype(int)] - 1] = tree.merges[:, 2]
    figure, (panel,) = new_plot(size=(min(13, 5 + 0.14 * n), 4.8))
    # Close the gaps between neighbouring leaves, lowest first.
    gaps = np.argsort(heights, kind="stable")
    cluster = np.searchsorted(np.sort(gaps[n - count :]), np.arange(n))
    spans = [(k, k, float(k), 0.0) for k in range(n)]  # first, last, position and height
    for rank, gap in enumerate(gaps):
        (first, _, left, left_height), (_, last, right, right_height) = spans[gap : gap + 2]
        colour = COLOURS[cluster[gap] % 6] if rank < n - count else "#777777"
        top = heights[gap]
        panel.plot(
            [left, left, right, right],
            [left_height, top, top, right_height],
            color=colour,
            linewidth=1.2,
        )
        spans[first] = spans[last] = (first, last, (left + right) / 2, top)
    names = (
        [plain(k if labels is None else labels[k], 20) for k in order] if n <= _MOST_NAMED else []
    )
    panel.set_xticks(range(len(names)), names, rotation=90)
    panel.set(
        ylabel=f"{distance} distance", title=f"Tree of {n} assets ({linkage})", ylim=(0, None)
    )
    panel.grid(visible=False, axis="x")
    return figure


def plot_frontier(
    frontier: DataFrame, cov: MatrixLike | None = None, mean: PerAsset | None = None
) -> Plot:
    """Plot an efficient frontier, and the single assets if their moments are given.

    Parameters
    ----------
    frontier : DataFrame
        From `ercbench.portfolios.efficient_frontier`.
    cov : array or DataFrame, optional
    mean : array, Series or dict, optional

    Returns
    -------
    Figure
    """
    figure, (panel,) = new_plot()
    panel.plot(frontier["volatility"], frontier["return"], linewidth=2, label="efficient frontier")
    if cov is not None and mean is not None:
        matrix, labels = checked_covariance(cov)
        risks, means = np.sqrt(matrix.diagonal()), per_asset(mean, labels, len(matrix), "mean")
        panel.scatter(risks, means, s=14, color=COLOURS[1], label="assets")
        names = list(labels) if labels is not None and len(means) <= 15 else []
        for k in range(len(names)):
            panel.annotate(
                plain(names[k], 20), (risks[k], means[k]), (4, 3), textcoords="offset points"
            )
    panel.set(xlabel="volatility per period", ylabel="mean return per period")
    panel.xaxis.set_major_formatter(PercentFormatter(1))
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.legend()
    return figure
