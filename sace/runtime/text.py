"""Numbers and messages as people read them."""

import contextlib
import math
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from typing import TextIO

_SPELT = {
    "±": "+/-", "≤": "<=", "≥": ">=", "≲": "<~", "≈": "~", "×": "x", "−": "-", "–": "-", "…": "...",
    "²": "^2", "³": "^3", "¹": "^1", "√": "sqrt", "→": "->", "‖": "||", "λ": "lambda",
    "∇": "grad", "·": ".",
}  # fmt: skip


def printable(text: str, stream: TextIO | None = None) -> str:
    """Spell out what the stream cannot encode in `text`: a batch job's locale may be ASCII."""
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"

    def spelt(character: str) -> str:
        if character.encode(encoding, "ignore"):
            return character
        name = unicodedata.name(character, "")
        greek = name.split()[-1].lower() if name.startswith("GREEK") else "?"
        return _SPELT.get(character, greek)

    return "".join(map(spelt, text))


@contextlib.contextmanager
def arguments_in_utf8() -> Iterator[None]:
    """Make `sys.argv` valid UTF-8 for a while, since the import of DOLFINx fails otherwise."""
    given = sys.argv
    sys.argv = [word.encode(errors="replace").decode() for word in given]
    try:
        yield
    finally:
        sys.argv = given


def show_bytes(size: float) -> str:
    if size < 1e7:
        return f"{size / 1e6:.2g} MB"
    if size < 1e9:
        return f"{size / 1e6:.0f} MB"
    if size < 1e11:
        return f"{size / 1e9:.3g} GB"
    return f"{size / 1e9:,.0f} GB"


def show_share(share: float) -> str:
    """Format `share` as a percentage of two digits, which is 100% only if the share is 1."""
    if 0.995 <= share < 1:
        return "over 99%"
    return f"{share:.0%}" if share >= 0.0995 else f"{100 * share:.2g}%"


def show_step(step: float) -> str:
    """Format a time step as people write it: ``2^-8`` or ``0.01``."""
    mantissa, exponent = math.frexp(step)
    is_small_power_of_two = mantissa == 0.5 and step < 0.25
    return f"2^{exponent - 1}" if is_small_power_of_two else f"{step:.6g}"


def show_duration(seconds: float) -> str:
    if seconds < 10:
        return f"{seconds:.2g} s"
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


def counted(count: int, noun: str) -> str:
    """Format a count with its noun, as in "1 warning" or "2 warnings"."""
    return f"{count} {noun}s" if count > 1 else f"{count} {noun}"


def listed(names: Iterable[str]) -> str:
    """Join the `names` as "a", "a and b" or "a, b and c", with each name once."""
    *others, last = dict.fromkeys(names)
    return f"{', '.join(others)} and {last}" if others else last
