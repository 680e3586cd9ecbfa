"""reStructuredText from the plain text of docstrings and comments.

Their only markup is `code`, so |u|, 2*x and a trailing underscore must come out as they stand.
Napoleon would read those as markup, and needs a list of the sections' headings.
"""

import re
import textwrap
from collections.abc import Container, Iterator

CODE = re.compile(
    r"""``(?P<double>.+?)``
    | `(?P<single>[^`]+)`
    | (?P<bare> \{[^{}]*:[^{}]*\} | "[^"]+" | (?<![\w-])--[a-z][a-z-]*(?:\ \S+=[\w.+-]*\w)? )""",
    re.VERBOSE,
)
"""What is in backticks, and a dictionary, a string or a flag."""
ENTRY = re.compile(r"(?P<names>\*{0,2}[\w.]+(?:, \*{0,2}[\w.]+)*): (?P<text>.*)")


def inline(text: str, linked: Container[str] = ()) -> str:
    """One line. A name in backticks becomes a link to the reference if it is among `linked`."""
    text = " ".join(text.split())
    parts, position = [], 0
    for match in CODE.finditer(text):
        code = match[match.lastgroup].strip()
        is_link = match.lastgroup == "single" and code in linked
        markup = f":py:obj:`~sace.{code}`" if is_link else f"``{code}``"
        # An escaped space is invisible, and lets markup touch any other character.
        parts += [_escaped(text[position : match.start()]), rf"\ {markup}\ "]
        position = match.end()
    parts.append(_escaped(text[position:]))
    # A paragraph that starts with one is never taken for a list.
    return r"\ " + "".join(parts).removesuffix(r"\ ")


def blocks(text: str, linked: Container[str] = ()) -> str:
    """Paragraphs, lists, sessions, and sections: any "Heading:" above indented lines."""
    parts = []
    for lead, body in _indented_under(text):
        if lead.startswith(">>>"):
            parts.append(_code(lead, "pycon"))
        elif body and lead.endswith(":") and "\n" not in lead:
            parts += [f".. rubric:: {inline(lead[:-1])}", _section(body, linked)]
        else:
            parts.append(_prose(lead, linked))
            if body:
                parts.append(_code(body, "pycon" if body.startswith(">>>") else "text"))
    return "\n\n".join(parts) + "\n"


def _indented_under(text: str) -> Iterator[tuple[str, str]]:
    """Each paragraph at the margin, with the indented lines that follow it."""
    session = r">>>.*\n(?:.+\n)*"
    bullets = r"(?:- .*\n(?: +\S.*\n)*)+"
    paragraph = r"\S.*\n(?:(?!- |>>>)\S.*\n)*"
    pattern = rf"^({session}|{bullets}|{paragraph})((?:\n| .*\n)*)"
    for lead, body in re.findall(pattern, text.strip() + "\n", re.MULTILINE):
        yield lead.strip(), textwrap.dedent(body).strip("\n")


def _section(body: str, linked: Container[str]) -> str:
    """A list of names with their meanings, if every line at the margin starts with a name."""
    items = re.split(r"\n+(?=\S)", body)
    entries = [ENTRY.fullmatch(" ".join(item.split())) for item in items]
    if not all(entries):
        return blocks(body, linked)
    lines = []
    for entry in entries:
        is_error = entry["names"] in linked and entry["names"][0].isupper()
        term = inline(f"`{entry['names']}`", linked if is_error else ())
        lines += [term, f"   {inline(entry['text'], linked)}"]
    return ".. container:: arguments\n\n" + textwrap.indent("\n".join(lines), "   ")


def _prose(paragraph: str, linked: Container[str]) -> str:
    if not paragraph.startswith("- "):
        return inline(paragraph, linked)
    items = re.split(r"^- ", paragraph, flags=re.MULTILINE)[1:]
    return "\n".join(f"- {inline(item, linked)}" for item in items)


def _code(text: str, language: str) -> str:
    return f".. code-block:: {language}\n\n{textwrap.indent(text, '   ')}"


def _escaped(text: str) -> str:
    return re.sub(r"[\\*|_`:]", r"\\\g<0>", text)
