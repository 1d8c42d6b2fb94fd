"""What a backtest returns, and its tables."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core import InputError
from ..core.checks import positive_number
from ..core.files import frame_csv, is_missing, write_file
from ..core.tables import Table
from ..marketdata import transform
from .measures import SharpeTest, measures, sharpe_test

FORMAT_VERSION = 1
_SHOWN = {
    "mean": ("mean", "{:.2%}"),
    "net_mean": ("net mean", "{:.2%}"),
    "volatility": ("volatility", "{:.2%}"),
    "sharpe": ("Sharpe", "{:.3f}"),
    "adjusted_sharpe": ("adjusted Sharpe", "{:.3f}"),
    "sortino": ("Sortino", "{:.3f}"),
    "max_drawdown": ("max drawdown", "{:.1%}"),
    "turnover": ("turnover", "{:.4f}"),
}


@dataclass(frozen=True, eq=False)
class Backtest:
    """The record of `walk_forward`. Tables have a column per strategy.

    Attributes
    ----------
    returns, gross_returns : DataFrame
        Each period's simple return, after and before costs.
    turnover : DataFrame
        The value traded at each rebalancing but the first, as a fraction of capital.
    weights : dict of label to DataFrame
        A row per rebalancing, dated by the first period in which it is held.
    risk_free : Series
    """

    returns: Any
    gross_returns: Any
    turnover: Any
    weights: Mapping[Any, Any]
    risk_free: Any

    def summary(self, periods_per_year: float | None = None) -> Any:
        """Tabulate each strategy's annualised performance.

        Parameters
        ----------
        periods_per_year : float, optional
            Inferred from the dates by default.

        Returns
        -------
        DataFrame
            A row per strategy. "mean" is before costs; "net_mean", "volatility", "sharpe",
            "adjusted_sharpe", "sortino" and "max_drawdown" are after them. "turnover" is the
            mean per rebalancing.
        """
        periods = self._periods(periods_per_year)
        rows = [
            {
                "mean": periods * self.gross_returns[label].mean(),
                "net_mean": periods * net.mean(),
                **measures(net.to_numpy(), self.risk_free.to_numpy(), periods),
                "turnover": self.turnover[label].mean() if len(self.turnover) else 0.0,
            }
            for label, net in self.returns.items()
        ]
        return pd.DataFrame(rows, self.returns.columns.rename("strategy"))

    def sharpe_test(self, first: Any, second: Any) -> SharpeTest:
        """Test two strategies' excess returns, after costs, for equal Sharpe ratios.

        Parameters
        ----------
        first, second : labels of strategies

        Returns
        -------
        SharpeTest
        """
        for label in (first, second):
            if label not in self.weights:
                raise InputError(f"there is no strategy '{label}' in this backtest")
        return sharpe_test(*(self.returns[label] - self.risk_free for label in (first, second)))

    def plot(self, title: str = "") -> Any:
        """Plot cumulative return and drawdown.

        Parameters
        ----------
        title : str

        Returns
        -------
        Figure
        """
        from .plots import plot_performance

        return plot_performance(self.returns, title)

    def plot_weights(self, title: str = "") -> Any:
        """Plot each strategy's weights over time.

        Parameters
        ----------
        title : str

        Returns
        -------
        Figure
        """
        from .plots import plot_holdings

        return plot_holdings(self.weights, title)

    def save(
        self, folder: str | os.PathLike[str], periods_per_year: float | None = None, title: str = ""
    ) -> None:
        """Write the summary as CSV and JSON, the series as CSV, and the plots as PNG.

        Parameters
        ----------
        folder : path
        periods_per_year : float, optional
        title : str
            For the plots.
        """
        save_summary(self, Path(folder), periods_per_year, title)
        write_file(Path(folder, "returns.csv"), frame_csv(self.returns))
        write_file(Path(folder, "turnover.csv"), frame_csv(self.turnover))
        labels = np.repeat([str(k) for k in self.weights], [len(w) for w in self.weights.values()])
        stacked = pd.concat(self.weights.values())
        stacked.insert(0, "strategy", labels, allow_duplicates=True)
        write_file(Path(folder, "weights.csv"), frame_csv(stacked))

    def _periods(self, given: float | None) -> float:
        periods = transform.periods_per_year(self.returns.index) if given is None else given
        if periods is None:
            raise InputError(
                "the number of periods per year cannot be inferred from the dates: "
                "give periods_per_year (--periods-per-year)"
            )
        return positive_number(periods, "periods_per_year")


def summary_json(backtest: Backtest, periods_per_year: float | None) -> str:
    """Format the summary, and each strategy's Sharpe test against the first."""
    table = tested_summary(backtest, periods_per_year)
    record = {
        "format_version": FORMAT_VERSION,
        "periods_per_year": backtest._periods(periods_per_year),
        "periods": len(backtest.returns),
        "summary": {
            str(label): {name: None if is_missing(value) else value for name, value in row.items()}
            for label, row in table.to_dict("index").items()
        },
    }
    return json.dumps(record, indent=2, ensure_ascii=False) + "\n"


def tested_summary(backtest: Backtest, periods_per_year: float | None) -> Any:
    """Return the summary, with the p-value of each Sharpe ratio against the first strategy's."""
    table = backtest.summary(periods_per_year)
    first, *others = backtest.weights
    enough = len(backtest.returns) >= 3
    tests = [backtest.sharpe_test(k, first).p_value if enough else np.nan for k in others]
    return table.assign(sharpe_p_value=[np.nan, *tests])


def summary_table(backtest: Backtest, periods_per_year: float | None, title: str) -> Table:
    """Format the summary for reading."""
    table, shown = tested_summary(backtest, periods_per_year), dict(_SHOWN)
    note = (
        f"Annualised at {backtest._periods(periods_per_year):g} periods a year. Turnover is "
        "per rebalancing."
    )
    if backtest.returns.equals(backtest.gross_returns):
        del shown["net_mean"]
    else:
        note += " All but the mean are after costs."
    if len(table) > 1:
        shown["sharpe_p_value"] = ("p", "{:.3f}")
        note += f" p tests each Sharpe ratio against that of {table.index[0]}."
    rows = [
        [
            str(label),
            *("–" if np.isnan(row[k]) else form.format(row[k]) for k, (_, form) in shown.items()),
        ]
        for label, row in table.iterrows()
    ]
    return Table(title, ["strategy", *(heading for heading, _ in shown.values())], rows, note)


def save_summary(
    backtest: Backtest, folder: Path, periods_per_year: float | None, title: str
) -> None:
    """Write the summary and the plots, but not the series."""
    from ..core.plotting import save_plot

    write_file(folder / "summary.csv", frame_csv(tested_summary(backtest, periods_per_year)))
    write_file(folder / "summary.json", summary_json(backtest, periods_per_year))
    save_plot(backtest.plot(title), folder / "performance.png")
    save_plot(backtest.plot_weights(title), folder / "weights.png")
