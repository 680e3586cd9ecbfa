"""Sphinx's settings for the documentation site. docs/development.md says how to build it."""

import sys
from importlib.resources import files
from pathlib import Path

import sace

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

project = "sace"
author = "The sace developers"
copyright = "2026 The sace developers"
release = sace.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "api_reference", "gallery", "mathml"]
exclude_patterns = ["**/.ipynb_checkpoints"]
nitpicky = True
smartquotes = False  # they would turn the two hyphens of a flag into a dash

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # they name internal types; the docstrings say what each argument takes
add_module_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"sace {release}"
html_math_renderer = "mathml"
html_copy_source = False
html_use_index = False
html_domain_indices = False
# MathML needs a font with a table for mathematics, which not every system has.
html_static_path = ["static", str(files("ziamath") / "fonts/STIXTwoMath-Regular.ttf")]
html_css_files = ["site.css"]
html_favicon = "static/icon.svg"
