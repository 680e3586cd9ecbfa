"""The unit of work in the inner loop."""

from collections.abc import Callable

type Action = Callable[[], object]
"""A call that is bound to its arrays beforehand, so that making it costs next to nothing."""
