"""Sphinx's settings for `make docs`. The README is the front page, and its table the menu."""

import re
import shutil
from pathlib import Path

import fastsky

project, release = "fastsky", fastsky.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
root_doc = "README"
include_patterns = ["*.md", "data/*.md", "docs/**"]
default_role = "code"
smartquotes = False
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False
html_theme = "furo"
html_title = f"fastsky {release}"
html_show_copyright = html_show_sourcelink = False

MENU_ROW = re.compile(r"^\| ([^|\[]+) \| (\[.*) \|$", re.MULTILINE)
LINK = re.compile(r"\[([^]]+)\]\(([^)]+)\)")
# Pages that belong under another one.
SUBPAGES = {"docs/climate/README": "*", "docs/synthetic-data": "/data/README"}


def toctree(entries, *options):
    return "\n".join(["\n```{toctree}", ":hidden:", *options, "", *entries, "```\n"])


def add_menus(app, page, source):
    if page == root_doc:
        for caption, links in MENU_ROW.findall(source[0].partition("## Manual")[2]):
            entries = [f"{title} <{target}>" for title, target in LINK.findall(links)]
            source[0] += toctree(entries, f":caption: {caption}")
    elif page in SUBPAGES:
        source[0] += toctree([SUBPAGES[page]], ":glob:")


def copy_front_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_menus)
    app.connect("build-finished", copy_front_page)
