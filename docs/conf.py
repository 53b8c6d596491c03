"""Configure Sphinx for the manual, which `make docs` builds into docs/_build.

The source directory is the repository's root. So a page can link to config/README.md by its
relative path, and the link works both in the repository and on the site.
"""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import muq

project = "muq"
release = muq.__version__
html_title = f"muq {release}"
html_theme = "furo"
html_show_copyright = False
html_copy_source = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]

root_doc = "docs/index"
include_patterns = ["docs/*.md", "config/README.md", "muq/datasets/README.md", "CONTRIBUTING.md"]

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxcontrib.typer"]
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False  # as on GitHub, "$a and $b" is text
myst_heading_anchors = 4
smartquotes = False  # they would turn the -- of a flag into a dash

default_role = "literal"  # the docstrings put names in single backticks
autodoc_typehints = "none"  # the docstrings say in words what each argument takes
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False  # it would repeat a text that several parameters share

html_math_renderer = "mathml"


def _mathml(formula: nodes.Element, display: str) -> str:
    """Convert a formula to MathML, "inline" or as a "block"."""
    mathml = convert(formula.astext(), display=display)
    # latex2mathml writes \sim as a letter, which gets no space around it.
    return mathml.replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")


def _inline_formula(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def _displayed_formula(translator: HTML5Translator, node: nodes.math_block) -> None:
    mathml = _mathml(node, "block")
    translator.body.append(f'<div class="math">{mathml}</div>')
    raise nodes.SkipNode


def _include_results(app: Sphinx, page: str, source: list[str]) -> None:
    """Replace each line that only links to a file in docs/results by the table in that file.

    The benchmarks write those files. Unlike an include directive, the link works in the repository.
    """
    folder = Path(app.srcdir, page).parent
    link = r"(?m)^\[.*\]\((results/[\w-]+\.md)\)$"
    source[0] = re.sub(link, lambda match: (folder / match[1]).read_text("utf-8"), source[0])


def _mark_flags(app: Sphinx, page: nodes.document) -> None:
    """Give a class to code that has a command-line flag, so that no line ends after its dashes."""
    for code in page.findall(nodes.literal):
        if "--" in code.astext():
            code["classes"].append("with-flags")


def setup(app: Sphinx) -> None:
    """Include the benchmarks' results, and typeset formulas as MathML, which needs no network."""
    app.connect("source-read", _include_results)
    app.connect("doctree-read", _mark_flags)
    app.add_html_math_renderer("mathml", (_inline_formula, None), (_displayed_formula, None))
