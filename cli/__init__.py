"""The ``ercbench`` command."""

from .app import main

__all__ = ["main"]
