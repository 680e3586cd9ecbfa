"""The unit of work in the inner loop."""

from collections.abc import Callable, Sequence

type Action = Callable[[], object]
"""A call that is bound to its arrays beforehand, so that making it costs next to nothing."""


def in_turn(actions: Sequence[Action]) -> Action:
    """Return one action that runs all the `actions` in order."""
    if len(actions) == 1:
        return actions[0]

    def run() -> None:
        for action in actions:
            action()

    return run


def do_nothing() -> None:
    return
