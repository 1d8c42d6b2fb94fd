"""A side file's table with a row for each date, such as factors or rates."""

from ...core import InputError
from ...core.types import DataFrame
from ..containers.grid import Grid
from ..reading import NotHere
from .blocks import has_a_history
from .layout import Layout, find_layout

_MISSING_CODES = (-99.0, -99.9, -99.99, -999.0, -999.99, -9999.0, -99999.0)


def dated_layout(grid: Grid) -> Layout:
    """Locate the first table. Only a grid with no history in it is passed over for another."""
    try:
        return find_layout(grid)
    except InputError as fault:
        if "no rows of numbers" in str(fault) or not has_a_history(grid):
            raise NotHere(str(fault)) from None
        raise


def without_codes(frame: DataFrame, in_percent: bool) -> DataFrame:
    """Blank the numbers that publishers write for a missing one."""
    return frame.mask((frame * (100 if in_percent else 1)).round(6).isin(_MISSING_CODES))
