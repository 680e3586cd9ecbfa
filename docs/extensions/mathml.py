"""Typeset mathematics as MathML while building, so that a page needs no script and no network."""

import html
import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

logger = logging.getLogger(__name__)

FUNCTIONS = "log|exp|max|min|sup|sinh?|cosh?|tanh?"
REPAIRS = {
    # TeX sets these without space, where a browser would pad and stretch them as operators.
    r"<mo>([|‖/∂∇])</mo>|<mi>(Δ)</mi>": r'<mi mathvariant="normal">\1\2</mi>',
    rf"<m[io]>({FUNCTIONS})</m[io]>": r'<mo lspace="0.1em" rspace="0.15em">\1</mo>',
    # The font's own italic kappa is hard to tell from an x.
    r"<mi>κ</mi>": r'<mi mathvariant="normal" class="slanted">κ</mi>',
}


def typeset(node: nodes.Element, display: str) -> str:
    latex = node.astext()
    try:
        markup = convert(latex, display=display)
    except Exception as error:  # the converter's errors have no common base
        logger.warning(f"cannot typeset {latex}: {error!r}", location=node)
        return ""
    # The converter hands on a command that it does not know as text.
    if unknown := re.findall(r"\\[A-Za-z]+", markup):
        logger.warning(f"cannot typeset {', '.join(unknown)} in {latex}", location=node)
    markup = re.sub(r"&#x(?!0003C|00026)\w+;", lambda entity: html.unescape(entity[0]), markup)
    for pattern, replacement in REPAIRS.items():
        markup = re.sub(pattern, replacement, markup)
    return markup


def visit_inline(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(typeset(node, "inline"))
    raise nodes.SkipNode


def visit_block(translator: HTML5Translator, node: nodes.math_block) -> None:
    opening = translator.starttag(node, "div", CLASS="math")
    translator.body.append(f"{opening}{typeset(node, 'block')}</div>\n")
    raise nodes.SkipNode


def keep_punctuation(app: Sphinx, page: str, template: str, context: dict, tree: object) -> None:
    """A browser would break the line between a formula and the comma after it."""
    if "body" in context:
        formula = r'\(?<math [^>]*display="inline">.*?</math>[,.;:)]*'
        context["body"] = re.sub(formula, r'<span class="formula">\g<0></span>', context["body"])


def setup(app: Sphinx) -> None:
    app.connect("html-page-context", keep_punctuation)
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))
