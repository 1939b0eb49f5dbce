"""Sphinx's settings. The site is the README and the pages that its table of documentation lists."""

import re
import shutil
from typing import Any

project = html_title = "lob-equilibrium-plugin"
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md"]
myst_heading_anchors = 4
html_theme = "furo"
html_show_copyright = False
html_copy_source = False


def _add_contents(_: Any, name: str, source: list[str]) -> None:
    """Sphinx needs a directive to order its pages, which would be noise in the Markdown."""
    if name == root_doc:
        pages = re.findall(r"^\| \[.*?\]\((docs/\w+)\.md\)", source[0], re.M)
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", *pages, "```\n"])


def _add_index(app: Any, error: Exception | None) -> None:
    """A web server looks for this name."""
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Any) -> None:
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _add_index)
