"""Sphinx's settings. `make docs` builds from the project's root, so links are as in the clone."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import lpssim

project, release = "lpssim", lpssim.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "examples/tutorial.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_timeout = 600
nb_execution_raise_on_error = True

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
# As plain lists, in which several names can share a line.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = napoleon_use_rtype = napoleon_attr_annotations = False

html_theme = "furo"
html_title = "lpssim"
html_show_copyright = False
html_static_path = html_css_files = ["site.css"]


def _add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """Make the site's menu from the README's table of pages."""
    if name == root_doc:
        pages = re.findall(r"(?m)^\| \[[^]]+\]\(([^)]+)\.(?:md|ipynb)\)", source[0])
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, "```"])


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _add_index)
