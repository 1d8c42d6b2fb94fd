"""``ercbench report``: a stored run as a page, or as the points of a chart."""

from typing import Annotated, Literal

from .shared import options as o
from .shared.output import emit, notice


def report(
    run: o.Run,
    format: Annotated[
        Literal["html", "github-action-benchmark"],
        o.option("--format", "html (default), or JSON on standard output for that action's chart."),
    ] = "html",
) -> None:
    """Write a stored run's HTML page, Markdown and plots into its folder.

    ```
    ercbench report run
    ercbench report run --format github-action-benchmark > chart.json
    ```
    """
    if format == "html":
        from ..bench.report.page import write_report

        print(write_report(run))
        return
    from ..bench.report.for_ci import chart_json
    from ..bench.runs.store import load_run

    rows = load_run(run)
    if not rows.attrs["complete"]:
        notice("warning: the run was interrupted, so some cases are missing")
    emit(chart_json(rows))
