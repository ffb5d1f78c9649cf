"""The examples in the README and the docs run as written, and their links lead somewhere."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import lagflow as lf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
OTHER_PAGES = [ROOT / "CONTRIBUTING.md", ROOT / "examples" / "README.md", *sorted((ROOT / "benchmarks").glob("*.md"))]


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


@pytest.mark.sweep(10)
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
        assert code in ((0, 1) if arguments[0] in ("check", "verify") else (0,)), (
            f"lagflow {shlex.join(arguments)}\n{errors}"
        )


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES + OTHER_PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            assert anchor in anchors(path), target


def test_the_readme_lists_every_page_and_the_reference_every_name():
    """The site's menu and its links to the docstrings are made from these."""
    readme, reference = ((ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/reference.md"))
    listed = set(re.findall(r"\(docs/([\w-]+\.md)\)", readme.partition("## Documentation")[2]))
    assert listed == {page.name for page in PAGES[1:]}
    assert set(re.findall(r"`lf\.(\w+)`", reference)) == set(lf.__all__)


def test_the_summary_of_the_benchmarks_takes_a_loss_that_has_no_headline():
    report = runpy.run_path(str(ROOT / "benchmarks" / "report.py"))
    row = report["Row"]
    rows = [
        row("A quiet loss", 3, "s", "a peer", 2, at_least=1),
        row("A quiet win", 1, "s", "a peer", 2),
        row("Ten times the rows", 9, "s", "lagflow on fewer", 1, at_most=12),
        row("Memory", 40, "MiB", "a peer", 10),
        row("A win", 1, "s", "a peer", 4, headline="In plain words"),
    ]
    assert report["summary"](rows).splitlines()[2:] == [
        "| In plain words | 1 s | a peer | 4 s | 4 times faster |",
        "| A quiet loss | 3 s | a peer | 2 s | 1.5 times slower |",
        "| Memory | 40 MiB | a peer | 10 MiB | 4 times larger |",
    ]
