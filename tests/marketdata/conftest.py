import pytest

from ercbench.marketdata import simulated_prices


@pytest.fixture
def prices():
    """Simulated prices in the thousands, to two decimals."""
    table = (20 * simulated_prices(3, 40, seed=2)).round(2)
    return table.set_axis(["ALFA", "NA", "Café"], axis=1)
