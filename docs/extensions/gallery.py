"""The gallery: for each file of examples/, a card and a page, made of the file's header."""

import re
import textwrap
import tomllib
from pathlib import Path
from typing import NamedTuple

import plain_text
from generated import hidden_contents, in_markdown, title, write_pages
from sphinx.application import Sphinx

EXAMPLES = Path(__file__).parents[2] / "examples"
MARKER = "<!-- gallery -->"
"""Where the cards go in examples.md. A git host would show a directive, but hides this."""


class Example(NamedTuple):
    name: str
    summary: str
    source: str
    expect: str
    study: str


def read_example(path: Path) -> Example:
    text = path.read_text("utf-8")
    header = re.sub(r"^# ?", "", text.split("\n\n")[0], flags=re.MULTILINE)
    parts = re.fullmatch(r"(.+)\nSource: (.+)\nExpect: (.+)", header, re.DOTALL)
    if not parts:
        raise ValueError(f"{path} must start with a summary, a Source line and an Expect line")
    tables = tomllib.loads(text)
    study = next((name for name in ("saddle", "rare", "passage") if name in tables), "run")
    return Example(path.stem, *parts.groups(), study)


def read_examples() -> list[Example]:
    return [read_example(path) for path in sorted(EXAMPLES.glob("*.toml"))]


def page(example: Example) -> str:
    name, file = example.name, f"/../examples/{example.name}.toml"
    commands = f"sace init --example {name}\nsace {example.study} problem.toml -o results"
    parts = [
        title(name),
        plain_text.inline(example.summary),
        f".. image:: {name}.png\n   :alt: One path of {name}\n   :class: solution",
        plain_text.blocks(f"Source: {example.source}"),
        plain_text.blocks(f"Expect: {example.expect}"),
        ".. code-block:: sh\n\n" + textwrap.indent(commands, "   "),
        f"The first command writes this file, :download:`{name}.toml <{file}>`:",
        f".. literalinclude:: {file}\n   :language: toml",
    ]
    return "\n\n".join(parts) + "\n"


def cards(examples: list[Example]) -> str:
    lines = [".. container:: gallery", ""]
    for name, summary, *_ in examples:
        card = f"""\
            .. container:: card

               .. image:: gallery/{name}.png
                  :alt: One path of {name}

               :doc:`gallery/{name}`

               {plain_text.inline(summary)}
            """
        lines.append(textwrap.indent(textwrap.dedent(card), "   "))
    lines.append(hidden_contents(f"gallery/{example.name}" for example in examples))
    return "\n".join(lines)


def write_gallery(app: Sphinx) -> None:
    pages = {example.name: page(example) for example in read_examples()}
    write_pages(app.srcdir / "gallery", pages)


def insert_cards(app: Sphinx, document: str, source: list[str]) -> None:
    if document == "examples":
        source[0] = source[0].replace(MARKER, in_markdown(cards(read_examples())))


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_gallery)
    app.connect("source-read", insert_cards)
