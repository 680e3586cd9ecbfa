"""The version of sace."""

__version__ = "0.2.0"
