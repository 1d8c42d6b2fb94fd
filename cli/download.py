"""``ercbench download``: adjusted closes from Yahoo Finance."""

from pathlib import Path
from typing import Annotated

import typer

from ..core import InputError
from ..core.files import check_writable, frame_csv, write_file
from .shared import options as o
from .shared.output import check_outputs, format_for, notice, progress_bar


def download(
    out: Annotated[Path, o.option("--out", "The CSV file to write.")],
    tickers: Annotated[
        list[str] | None,
        typer.Argument(metavar="TICKER...", help="In Yahoo's spelling, such as BRK-B."),
    ] = None,
    tickers_file: Annotated[
        Path | None,
        o.option("--tickers-file", "A list of tickers, or a table with a Symbol column."),
    ] = None,
    start: Annotated[
        str | None, o.option("--start", "First date, like 2019-07-01.", metavar="DATE")
    ] = None,
    end: Annotated[str | None, o.option("--end", "Last date, included.", metavar="DATE")] = None,
) -> None:
    """Download adjusted closes from Yahoo Finance. Needs the download extra.

    If some tickers fail, the others are written and the exit status is 1.

    ```
    ercbench download SPY TLT GLD --start 2019-07-01 --out prices.csv
    ercbench download --tickers-file sp500.txt --start 2019 --out sp500.csv
    ```
    """
    from ..marketdata import download_prices
    from ..marketdata.named import read_names

    names = " ".join([*(tickers or []), *(read_names(tickers_file) if tickers_file else [])])
    format_for("csv", out)
    if out.is_dir():
        raise InputError(f"--out must name a CSV file; got {out}")
    check_outputs([tickers_file], out)
    check_writable(out.parent)
    with progress_bar("download") as advance:
        prices = download_prices(names, start, end, advance)
    if prices.attrs["failed"] and out.exists():  # an incomplete panel must not replace a whole one
        out = out.with_name(f"{out.stem}.partial{out.suffix}")
    write_file(out, frame_csv(prices))
    notice(f"wrote {out}: {prices.shape[1]} assets, {len(prices)} dates")
    raise typer.Exit(int(bool(prices.attrs["failed"])))
