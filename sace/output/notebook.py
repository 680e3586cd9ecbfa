"""What sace asks of IPython, which it imports only when it runs inside it."""

import importlib
import sys
from typing import Any


def shell() -> Any:
    """Return IPython's shell, or None outside IPython."""
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def in_notebook() -> bool:
    """Whether IPython has a kernel. On a terminal it has none, and shows no HTML or images."""
    return hasattr(shell(), "kernel")


def show_once(thing: Any) -> None:
    """Show `thing` now, and not again as this cell's value. Later cells can still show it."""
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
