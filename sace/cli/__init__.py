"""Problem files and the `sace` command."""

from sace.cli.arguments import main

__all__ = ["main"]
