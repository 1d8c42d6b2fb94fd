from typing import NamedTuple

import pytest

from ercbench.cli import main
from ercbench.marketdata import simulated_prices


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def prices(tmp_path, monkeypatch):
    """Work in a folder that holds simulated prices as prices.csv."""
    monkeypatch.chdir(tmp_path)
    table = simulated_prices(5, 120).set_axis(["ALFA", "NA", "=1+1", "<b>", "$x$"], axis=1)
    table.to_csv("prices.csv")
    return table


@pytest.fixture
def command(prices, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([word for text in arguments for word in text.split()])
        return Outcome(stopped.value.code, *capsys.readouterr())

    return run
