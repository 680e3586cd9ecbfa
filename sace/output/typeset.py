"""A summary's paragraphs as Markdown and as LaTeX, in which users' names stay plain text.

The libraries that write such tables escape no Greek letter, and pdfLaTeX stops at the first one.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable

from sace.model import inputs
from sace.output.summary import Paragraph, Tabular, as_text
from sace.output.tables import aligned
from sace.runtime.text import printable

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_IN_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": "$<$", ">": "$>$", "|": "$|$", "±": r"$\pm$", "≤": r"$\le$", "≥": r"$\ge$",
    "−": "$-$", "–": "--", "×": r"$\times$", "²": "$^2$", "‖": r"$\|$",
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # or they would be arguments of the \\ before them
}  # fmt: skip
_GREEK_AS_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧος", "ABEZHIKMNOPTXos", strict=True))


def typeset(paragraphs: Iterable[Paragraph], format: str) -> str:
    match inputs.choice("format", format, ("text", "markdown", "latex")):
        case "markdown":
            return printable(_typeset(paragraphs, _markdown, _markdown, _markdown_table))
        case "latex":
            return _typeset(paragraphs, _latex, _latex_cell, _latex_table)
    return printable(as_text(paragraphs))


def _markdown_table(lines: list[list[str]]) -> str:
    header, *body = lines
    rows = [header, ["---"] * len(header), *body]
    return aligned([[f"| {cell}" for cell in row] + ["|"] for row in rows], gap=" ")


def _latex_table(lines: list[list[str]]) -> str:
    """Return a table that needs no LaTeX package."""
    header, *body = (" & ".join(cells) + r" \\" for cells in lines)
    opening = rf"\begin{{tabular}}{{{'l' * len(lines[0])}}}"
    return "\n".join([opening, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}"])


def _typeset(
    paragraphs: Iterable[Paragraph],
    text: Callable[[str], str],
    cell: Callable[[str], str],
    table: Callable[[list[list[str]]], str],
) -> str:
    blocks = []
    for paragraph in paragraphs:
        if isinstance(paragraph, Tabular):
            cells = [list(map(cell, line)) for line in paragraph.lines]
            blocks += [text(paragraph.title), table(cells), text(" ".join(paragraph.footer))]
        else:
            blocks.append(text(paragraph))
    return "\n\n".join(block for block in blocks if block)


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|$&~^#]", r"\\\g<0>", " ".join(text.split()))


def _latex(text: str) -> str:
    return "".join(_IN_LATEX.get(letter) or _greek(letter) for letter in " ".join(text.split()))


def _greek(letter: str) -> str:
    if not ("Α" <= letter <= "Ω" or "α" <= letter <= "ω"):
        return letter
    if letter in _GREEK_AS_LATIN:
        return f"${_GREEK_AS_LATIN[letter]}$"
    name = unicodedata.name(letter, "?").split()[-1].lower().replace("lamda", "lambda")
    return f"$\\{name.capitalize() if letter.isupper() else name}$" if name.isalpha() else letter


def _latex_cell(cell: str) -> str:
    """Escape a table's cell for LaTeX, with numbers set as mathematics."""
    if power := re.fullmatch(r"2\^(-\d+)", cell):
        return f"$2^{{{power[1]}}}$"
    if re.fullmatch(f"{_NUMBER}(?: ± {_NUMBER})?", cell):
        plain = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", cell)
        return f"${plain.replace('±', r'\pm')}$"
    return _latex(cell)
