"""The `sace` command."""

from sace.cli.entry import main

__all__ = ["main"]
