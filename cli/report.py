"""``ercbench report``: a stored run as a page."""

from .shared import options as o


def report(run: o.Run) -> None:
    """Write a stored run's HTML page, Markdown and plots into its folder.

    ```
    ercbench report run
    ```
    """
    from ..bench.report import write_report

    print(write_report(run))
