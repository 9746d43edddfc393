"""Sphinx's settings for `make site`.

The pages are plain Markdown that reads well on a git host. What only the site can show is added
here as they are read: the navigation, the examples' plots and the reference from docstrings.
"""

import re
import sys
from importlib.resources import files
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.util import logging

sys.path.insert(0, str(Path(__file__).parent))
from docstrings import reference
from gallery import with_examples

project = html_title = "Droopline"
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
smartquotes = False  # it would turn the -- of a flag into a dash
html_theme = "furo"
html_math_renderer = "mathml"
# MathML needs a font for mathematics, which many systems lack.
html_static_path = ["static", str(files("ziamath") / "fonts" / "STIXTwoMath-Regular.ttf")]
html_css_files = ["manual.css"]
html_show_search_summary = False  # summaries are fetched, which a page opened as a file may not do
html_show_copyright = html_copy_source = html_use_index = False


def navigation(index: str, pages: set[str]) -> str:
    """A part for each section of index.md. A page that it does not list joins the last part."""
    parts = {}
    for section in index.split("\n## ")[1:]:
        caption, _, body = section.partition("\n")
        parts[caption] = re.findall(r"^[|-] \[[^]]+\]\(([\w-]+)\.md\)", body, re.MULTILINE)
    parts[caption] += sorted(pages.difference(["index"], *parts.values()))
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(names) + "\n```\n"
        for caption, names in parts.items()
    )


def complete(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] += navigation(source[0], app.env.found_docs)
    elif page == "api":
        source[0] += reference()
    elif page == "examples":
        source[0] = with_examples(source[0])


def typeset(writer: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so the site needs no script and no network."""
    block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if block else "inline")
    if unknown := re.findall(r">(\\\w+|&|&amp;)<", mathml):
        logging.getLogger(__name__).warning("cannot typeset %s", unknown[0], location=node)
    writer.body.append(f'<div class="equation">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    app.connect("source-read", complete)
