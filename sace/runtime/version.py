"""The version of sace."""

__version__ = "0.1.0"
