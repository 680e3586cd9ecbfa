"""Users' names as the text of a figure: literal, legible and of a length that fits."""

import functools
import textwrap
from collections.abc import Sequence

import matplotlib
from matplotlib import font_manager

# Matplotlib's own font has Latin, Greek, Cyrillic, Hebrew and Arabic letters.
_OTHER_SCRIPTS = (
    "Noto Sans CJK JP", "Noto Sans CJK SC", "Source Han Sans", "WenQuanYi Zen Hei",
    "Droid Sans Fallback", "Arial Unicode MS", "Noto Sans Devanagari", "Noto Sans Thai",
)  # fmt: skip


def font_families() -> list[str]:
    """Return the user's font families, and then the installed ones for other scripts."""
    installed = font_manager.get_font_names()
    others = [family for family in _OTHER_SCRIPTS if family in installed]
    return [*matplotlib.rcParams["font.family"], *others]


def text(name: str, width: int = 40) -> str:
    """Return a user's name as literal text, on one line."""
    return _literal(_shortened(_legible(name), width))


def texts(names: Sequence[str], width: int = 40) -> list[str]:
    """Return the `text` of each name, numbered if shortening has made some alike."""
    shown = [text(name, width) for name in names]
    if len(set(shown)) == len(set(names)):
        return shown
    return [f"{number}: {name}" for number, name in enumerate(shown, 1)]


def wrapped(name: str, form: str = "{}") -> str:
    """Return a user's name within a `form`, on lines that fit along a panel."""
    words = form.format(_shortened(_legible(name), 56))
    return _literal(textwrap.fill(words, 34))


def _shortened(name: str, width: int) -> str:
    """Cut out the middle of a long name, since long names tend to differ at their ends."""
    if len(name) <= width:
        return name
    tail = (width - 1) // 2
    return f"{name[: width - 1 - tail]}…{name[-tail:]}"


def _literal(name: str) -> str:
    """Escape `name` for Matplotlib. An invisible first letter keeps legends from hiding `_name`."""
    lead = "\u200b" if name.startswith("_") else ""
    return lead + name.replace("$", r"\$")


def _legible(name: str) -> str:
    """Replace each letter that no font has by its code, since all would be the same empty box."""
    if name.isascii():
        return name
    families = tuple(matplotlib.rcParams["font.family"])
    return "".join(
        letter if _has_glyph(letter, families) else letter.encode("unicode_escape").decode()
        for letter in name
    )


@functools.cache
def _has_glyph(letter: str, families: tuple[str, ...]) -> bool:
    fonts = (font_manager.FontProperties(family=[family]) for family in families)
    files = map(font_manager.findfont, fonts)
    return any(font_manager.get_font(file).get_char_index(ord(letter)) for file in files)
