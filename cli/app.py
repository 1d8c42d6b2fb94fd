"""The command's entry point, and its exit statuses."""

import os
import sys
import warnings
from importlib import metadata
from typing import Annotated, Any

import typer

from ..core import DataWarning, ErcError, InputError
from . import backtest, bench, data, risk, solve
from .compiling import compile
from .output import notice

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
for _command in (
    *(bench.bench, bench.report, bench.compare, solve.solve, risk.risk, data.trim),
    *(backtest.backtest, backtest.study, data.download, compile),
):
    app.command()(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print("ercbench", metadata.version("ercbench"))
        raise typer.Exit


@app.callback()
def _ercbench(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Equal risk contribution portfolios: solve them, benchmark their solvers, backtest them.

    Exit status: 0 done; 1 no solution, not converged or a regression; 2 bad input or usage.

    ```
    ercbench solve prices.csv
    ercbench bench --quick
    ```
    """


def main(arguments: list[str] | None = None) -> None:
    """Run the command, and exit with its status.

    Parameters
    ----------
    arguments : list of str, optional
        By default, the process's own.
    """

    shown = set[str]()

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in shown:  # a backtest would say it at every window
            shown.add(str(message))
            notice(f"warning: {message}")

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = show
        try:
            app(arguments, prog_name="ercbench")
        except ErcError as fault:
            notice(f"error: {fault}")
            sys.exit(2 if isinstance(fault, InputError) else 1)
        except MemoryError:
            notice("error: out of memory; use fewer assets or rows")
            sys.exit(1)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)
