"""``python -m sace``."""

from sace.cli import main

main()
