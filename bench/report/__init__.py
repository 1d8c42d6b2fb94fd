"""Everything that is drawn or tabulated from stored rows."""

from .page import write_report

__all__ = ["write_report"]
