"""A summary's paragraphs, as text for a terminal and as HTML for a notebook."""

import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sace.output.tables import aligned

# Notebooks align cells to the right, and would swallow the spaces in a name.
_CELL = "text-align: left; white-space: pre-wrap"
_WARNING = "border-left: 4px solid #D55E00; padding-left: 0.6em"


@dataclass(frozen=True)
class Tabular:
    """A header and its rows, under a `title` and above the lines of a `footer`."""

    lines: Sequence[Sequence[str]]
    title: str = ""
    footer: Sequence[str] = ()

    def __str__(self) -> str:
        title = [self.title] if self.title else []
        return "\n".join([*title, aligned(self.lines), *self.footer])


type Paragraph = str | Tabular


def as_text(paragraphs: Iterable[Paragraph]) -> str:
    return "\n\n".join(map(str, paragraphs))


def as_html(paragraphs: Iterable[Paragraph], warnings: Iterable[str], lead: str = "") -> str:
    parts = [_element("p", lead)] if lead else []
    parts += [_element("p", f"WARNING: {message}", _WARNING) for message in warnings]
    for paragraph in paragraphs:
        if isinstance(paragraph, Tabular):
            parts += _table(paragraph)
        else:  # several lines may be aligned with each other
            parts.append(_element("pre" if "\n" in paragraph else "p", paragraph))
    return literal("\n".join(parts))


def literal(markup: str) -> str:
    """Wrap `markup` so that MathJax does not take the text between two $ for a formula."""
    return f'<div class="tex2jax_ignore mathjax_ignore">\n{markup}\n</div>'


def _table(table: Tabular) -> list[str]:
    header, *body = table.lines
    title = [_element("p", table.title)] if table.title else []
    rows = [_row("td", line) for line in body]
    footer = [_element("p", line) for line in table.footer]
    head = f"<thead>{_row('th', header)}</thead>"
    return [*title, "<table>", head, "<tbody>", *rows, "</tbody>", "</table>", *footer]


def _row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(_element(tag, cell, _CELL) for cell in cells)}</tr>"


def _element(tag: str, text: str, style: str = "") -> str:
    opening = f'{tag} style="{style}"' if style else tag
    return f"<{opening}>{html.escape(text)}</{tag}>"
