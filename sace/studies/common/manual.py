"""Let `help` show every argument of a study, though each is explained in one place only."""

import inspect
import re
from collections.abc import Callable
from typing import Any


def with_groups_of[F: Callable[..., Any]](other: Callable[..., Any]) -> Callable[[F], F]:
    """In a docstring, replace each line "Heading: as for `other`." by that group of arguments."""

    def group(reference: re.Match[str]) -> str:
        paragraphs = (inspect.getdoc(other) or "").split("\n\n")
        (found,) = (text for text in paragraphs if text.startswith(f"{reference[1]}:\n"))
        return found

    def decorate(function: F) -> F:
        if text := inspect.getdoc(function):  # python -OO has none
            pattern = rf"^([\w ]+): as for `{other.__name__}`\.$"
            function.__doc__ = re.sub(pattern, group, text, flags=re.MULTILINE)
        return function

    return decorate
