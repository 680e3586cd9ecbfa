"""Numbers and messages as people read them."""

import sys
import unicodedata
from typing import TextIO

_SPELT = {
    "±": "+/-", "≤": "<=", "≥": ">=", "≲": "<~", "≈": "~", "×": "x", "−": "-", "–": "-", "…": "...",
    "²": "^2", "³": "^3", "¹": "^1", "√": "sqrt", "→": "->", "‖": "||", "λ": "lambda",
}  # fmt: skip


def printable(text: str, stream: TextIO | None = None) -> str:
    """`text`, with what the stream cannot encode spelt out: a batch job's locale may be ASCII."""
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"

    def spelt(character: str) -> str:
        if character.encode(encoding, "ignore"):
            return character
        name = unicodedata.name(character, "")
        greek = name.split()[-1].lower() if name.startswith("GREEK") else "?"
        return _SPELT.get(character, greek)

    return "".join(map(spelt, text))


def show_bytes(size: float) -> str:
    if size < 1e9:
        return f"{size / 1e6:.0f} MB" if size >= 1e7 else f"{size / 1e6:.2g} MB"
    return f"{size / 1e9:,.0f} GB" if size >= 1e11 else f"{size / 1e9:.3g} GB"


def show_share(share: float) -> str:
    """As a percentage of two digits, which is 100% only if the share is."""
    if 0.995 <= share < 1:
        return "over 99%"
    return f"{share:.0%}" if share >= 0.0995 else f"{100 * share:.2g}%"
