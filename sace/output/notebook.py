"""What sace asks of IPython, which it imports only when it runs inside it."""

import importlib
import sys
from typing import Any


def shell() -> Any:
    """That of IPython, or None outside it."""
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def in_notebook() -> bool:
    """IPython on a terminal has no kernel, and can show neither HTML nor images."""
    return hasattr(shell(), "kernel")


def show_once(thing: Any) -> None:
    """Show it now, and not again as this cell's value. Later cells still can."""
    _display(thing)
    do_not_echo(thing)


def do_not_echo(thing: Any) -> None:
    if shell() is None:
        return
    events = shell().events

    def forget(_: object) -> None:
        del thing._ipython_display_
        events.unregister("post_run_cell", forget)

    thing._ipython_display_ = lambda: None
    events.register("post_run_cell", forget)


class LiveOutput:
    """One output of a cell, which each `show` replaces."""

    def __init__(self) -> None:
        self._handle: Any = None

    def show(self, text: str, markup: str) -> None:
        content = {"text/plain": text, "text/html": markup}
        if self._handle is None:
            self._handle = _display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)


def _display(thing: Any, **how: bool) -> Any:
    return importlib.import_module("IPython.display").display(thing, **how)
