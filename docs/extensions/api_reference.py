"""The API reference: every name of `sace.__all__`, on the page that suits its kind."""

import inspect
import textwrap
from typing import Any

import plain_text
from generated import hidden_contents, in_markdown, title, write_pages
from sphinx.application import Sphinx

import sace

MARKER = "<!-- names -->"
"""Where the names go in reference.md. A git host would show a directive, but hides this."""
PAGES = {
    "problems": "Problems",
    "noise": "Noise",
    "starts": "Initial conditions",
    "studies": "Studies",
    "results": "Results",
    "errors": "Errors",
    "helpers": "Helpers",
}
INTERNAL = {
    "arrays", "assumed_orders", "box_eigenvalue", "calculus", "changes_in_time", "check",
    "check_stage", "data_times", "discretisation", "explicit_part", "facts", "formulas",
    "observable", "grid_index",
    "implicit_part", "in_dimension", "in_space", "is_covered_by", "is_lumped",
    "is_tamed", "is_uniform", "kept_share", "method", "node_grid", "rule_degree", "space", "stages",
    "with_formulas",
}  # fmt: skip
"""Members of problems, domains and equations that serve sace's other layers, and not users."""


def page_of(name: str) -> str:
    thing = getattr(sace, name)
    module = thing.__module__
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return "errors"
    if module.startswith("sace.noise"):
        return "noise"
    if module.startswith(("sace.starts", "sace.model.initial")) or name == "Case":
        return "starts"
    if module.startswith(("sace.model", "sace.scheme", "sace.problem_files")):
        return "problems"
    if name in ("load_result", "plot_together"):
        return "results"
    if module.startswith(("sace.studies", "sace.jobs", "sace.output")):
        is_request = name in ("Arrays", "Structure")
        return "results" if inspect.isclass(thing) and not is_request else "studies"
    return "helpers"


def members(name: str) -> list[str]:
    """The methods and properties of a public class, less those shown with a public base."""
    kind, page = getattr(sace, name), page_of(name)
    if page in ("noise", "starts", "errors"):  # users only build or catch these
        return []
    elsewhere = {ancestor for base in public_bases(kind) for ancestor in base.__mro__}
    found = {
        member
        for owner in kind.__mro__
        if owner not in elsewhere
        for member, value in vars(owner).items()
        if not member.startswith("_") and (inspect.isroutine(value) or isinstance(value, property))
        if inspect.getdoc(value)
    }
    return sorted(found - INTERNAL if page == "problems" and name != "ProblemFile" else found)


def public_bases(kind: type) -> list[type]:
    return [base for base in kind.__mro__[1:] if getattr(sace, base.__name__, None) is base]


def entry(name: str) -> str:
    if name == "U":  # an object, whose class has its explanation
        text = plain_text.blocks(inspect.getdoc(sace.U), sace.__all__)
        return f".. py:data:: U\n\n{textwrap.indent(text, '   ')}"
    if not inspect.isclass(getattr(sace, name)):
        return f".. autofunction:: {name}"
    if shown := members(name):
        return f".. autoclass:: {name}\n   :members: {', '.join(shown)}\n   :inherited-members:"
    return f".. autoclass:: {name}"


def overview(names: list[str]) -> str:
    """A table of the names, each with the first paragraph of its docstring."""
    lines = [".. list-table::", "   :class: overview", ""]
    for name in names:
        summary = inspect.getdoc(getattr(sace, name)).split("\n\n")[0]
        lines += [f"   * - :py:obj:`~sace.{name}`", f"     - {plain_text.inline(summary)}"]
    return "\n".join(lines)


def names_on(page: str) -> list[str]:
    return sorted((name for name in sace.__all__ if page_of(name) == page), key=str.lower)


def write_reference(app: Sphinx) -> None:
    pages = {}
    for page, heading in PAGES.items():
        parts = [title(heading), ".. currentmodule:: sace", *map(entry, names_on(page))]
        pages[page] = "\n\n".join(parts) + "\n"
    write_pages(app.srcdir / "reference", pages)


def insert_overviews(app: Sphinx, document: str, source: list[str]) -> None:
    if document != "reference":
        return
    parts = []
    for page, heading in PAGES.items():
        parts += [f"## {heading}", in_markdown(overview(names_on(page)))]
    parts.append(in_markdown(hidden_contents(f"reference/{page}" for page in PAGES)))
    source[0] = source[0].replace(MARKER, "\n\n".join(parts))


def convert_docstring(
    app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]
) -> None:
    text = "\n".join(lines)
    if inspect.isclass(thing) and (bases := public_bases(thing)):
        text += f"\n\nA subclass of `{bases[0].__name__}`."
    lines[:] = [*plain_text.blocks(text, sace.__all__).splitlines(), ""]


def hide_constructor(
    app: Sphinx, what: str, name: str, thing: Any, options: Any, signature: str | None, *_: Any
) -> tuple[str, None] | None:
    """Users are handed results and errors, and never build them."""
    if not (inspect.isclass(thing) and signature):
        return None
    is_handed = page_of(thing.__name__) in ("results", "errors") or thing is sace.ProblemFile
    return ("", None) if is_handed else None


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_reference)
    app.connect("source-read", insert_overviews)
    app.connect("autodoc-process-docstring", convert_docstring)
    app.connect("autodoc-process-signature", hide_constructor)
