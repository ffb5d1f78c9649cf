"""The examples in the README and the docs run as written, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import lagflow as lf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def commands(page):
    """The ``lagflow`` commands that end by themselves, and need no shell and no file of the reader's own."""
    lines = "\n".join(blocks(page, "(?:sh|bash|console|text)")).replace("\\\n", " ").splitlines()
    for line in (line.split(" && ")[-1].removeprefix("$ ").removeprefix(".venv/bin/") for line in lines):
        if line.startswith("lagflow ") and not re.search(r"[|<>]| log\.csv|^lagflow edit ", line):
            yield shlex.split(line, comments=True)[1:]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.mark.sweep(5)
@pytest.mark.usefixtures("checkout")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, lagflow):
    names = {"__name__": "example"}
    for text in blocks(page, "yaml"):
        if named := re.match(r"# (\w+\.yaml)\n", text):
            Path(named[1]).write_text(text, encoding="utf-8")
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    for arguments in commands(page):
        code, _, errors = lagflow(*arguments)
        assert code in ((0, 1) if arguments[0] == "check" else (0,)), f"lagflow {shlex.join(arguments)}\n{errors}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page_and_the_reference_every_name():
    """The site's menu and its links to the docstrings are made from these."""
    readme, reference = ((ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/reference.md"))
    listed = set(re.findall(r"\(docs/([\w-]+\.md)\)", readme.partition("## Documentation")[2]))
    assert listed == {page.name for page in PAGES[1:]}
    assert set(re.findall(r"`lf\.(\w+)`", reference)) == set(lf.__all__)
