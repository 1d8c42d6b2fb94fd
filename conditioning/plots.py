"""The singular-value spectrum."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..core.plotting import COLOURS, Plot, new_plot, plain
from ..core.types import Array


def plot_spectrum(
    singular_values: Array | Sequence[float],
    cuts: Mapping[str, int],
    title: str = "Singular values",
) -> Plot:
    """Plot singular values on a log scale, and mark where they are cut.

    Parameters
    ----------
    singular_values : array
        Largest first.
    cuts : mapping of str to int
        A label and the number of values kept, for each cut.
    title : str

    Returns
    -------
    Figure
    """
    values = np.asarray(singular_values)
    figure, (panel,) = new_plot()
    shown = np.maximum(values, values[0] * 1e-17)
    panel.semilogy(np.arange(1, len(values) + 1), shown, ".-", markersize=4, linewidth=1)
    for colour, (label, rank) in zip(COLOURS[1:], cuts.items(), strict=False):
        panel.axvline(
            rank + 0.5, color=colour, linestyle="--", label=f"{plain(label)}: keeps {rank}"
        )
    panel.set(xlabel="position", ylabel="singular value", title=plain(title))
    panel.locator_params("x", integer=True)
    if cuts:
        panel.legend()
    return figure
