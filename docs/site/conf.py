"""The manual as a site. Its pages are the project's Markdown files, and the README is the first."""

import html
import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import batskit

project, release = "batskit", batskit.__version__
html_title = f"{project} {release}"
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["formulas.css"]
html_show_copyright = html_copy_source = False

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "docs/*.rst"]
exclude_patterns = [".*", "build"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# Formulas and links to headings are written as GitHub reads them.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
html_math_renderer = "mathml"

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say in words what each argument takes
napoleon_use_ivar, napoleon_attr_annotations = True, False
add_module_names = False
toc_object_entries_show_parents = "hide"


def add_contents(app, page, source):
    """The side bar lists each column of the README's table of pages, and the reference."""
    if page != root_doc:
        return
    lines = re.findall(r"(?m)^\|(.*)\|$", source[0].partition("## The manual")[2])
    for heading, *cells in zip(*(line.split("|") for line in lines), strict=True):
        links = re.findall(r"\[(.+?)\]\((.+?)\.md\)", "".join(cells))
        entries = [f"{title[0].upper()}{title[1:]} <{path}>" for title, path in links]
        if "Python <docs/api>" in entries:
            entries.insert(entries.index("Python <docs/api>") + 1, "docs/reference")
        options = [":hidden:", f":caption: {heading.strip()}"]
        source[0] += "\n".join(["\n```{toctree}", *options, *entries, "```"])


def as_mathml(display):
    """Browsers typeset MathML themselves, so the site needs no script from elsewhere."""

    def visit(writer, node):
        formula = convert(node.astext(), display=display)
        if unknown := re.findall(r"\\[a-zA-Z]+", html.unescape(formula)):
            raise ValueError(f"cannot typeset {unknown} in {node.astext()}")
        writer.body.append(formula)
        raise nodes.SkipNode

    return visit, None


def add_front_page(app, error):
    if not error:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", as_mathml("inline"), as_mathml("block"))
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_front_page)
