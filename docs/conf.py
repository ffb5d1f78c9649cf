"""The manual as a site: sphinx-build -W -c docs . site

The README is the home page, its table of pages is the menu, and each public name gets a page from its docstring.
"""

import inspect
import re
import shutil
from pathlib import Path

import lagflow as lf

ROOT = Path(__file__).parents[1]
NAMES = sorted(lf.__all__, key=str.lower)

project = html_title = "lagflow"
release = lf.__version__
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/names/*.rst", "*/README.md", "benchmarks/*.md"]
exclude_patterns = [".*", "site", "tests"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give the types, with shapes.
autodoc_default_options = {"exclude-members": "model_config, model_post_init"}
# As plain lists, since Sphinx would take the letters of a shape for links.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = napoleon_use_rtype = False
html_theme = "furo"
html_favicon = "../lagflow/editor/page/icon.svg"
html_show_copyright = html_copy_source = False


def _page(name):
    """``lf.fit`` and ``lf.Fit`` would be one file on a disk that ignores case."""
    return f"names/{'class-' if inspect.isclass(getattr(lf, name)) else ''}{name}"


def _directive(name):
    item = getattr(lf, name)
    if inspect.ismodule(item):
        return f".. automodule:: lagflow.{name}\n   :members:\n"
    if inspect.isclass(item):
        bases = "BaseException, BaseModel, tuple, str"
        return f".. autoclass:: lagflow.{name}\n   :members:\n   :inherited-members: {bases}\n"
    return f".. autofunction:: lagflow.{name}\n"


def write_reference(_):
    folder = ROOT / "docs" / "names"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name in NAMES:
        text = f"{name}\n{'=' * len(name)}\n\n{_directive(name)}"
        (ROOT / "docs" / f"{_page(name)}.rst").write_text(text, encoding="utf-8")


def _menu(entries, caption=""):
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}" if caption else "", *entries, "```", ""])


def add_menus(_, page, source):
    if page == root_doc:
        table = source[0].partition("## Documentation")[2]
        for part, links in re.findall(r"^\| (\w[^|]*) \| (\[.*) \|$", table, re.MULTILINE):
            pages = re.findall(r"\[([^]]+)\]\(([^)]+)\.md\)", links)
            source[0] += _menu([f"{title} <{target}>" for title, target in pages], part)
    elif page == "docs/reference":
        source[0] = re.sub(r"`lf\.(\w+)`", lambda name: f"[{name[0]}]({_page(name[1])}.rst)", source[0])
        source[0] += _menu(map(_page, NAMES))


def setup(app):
    app.connect("builder-inited", write_reference)
    app.connect("source-read", add_menus)
