"""Model and diagram files, as editors save them."""

from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
WAYS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: f"# 5 °C\n{text}".encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
}


@pytest.fixture(params=["nile.yaml", "observer.yaml"])
def example(request, lagflow, tmp_path):
    """Its text, and a function that runs a command on other bytes in its place."""
    (data := tmp_path / "z.csv").write_text("volume\n1100\n900\n")

    def run(contents):
        (path := tmp_path / "saved.yaml").write_bytes(contents)
        arguments = ("smooth", data, "--model", path) if request.param == "nile.yaml" else ("run", path, data)
        return lagflow(*arguments, "--backend", "numpy")

    return (EXAMPLES / request.param).read_text(encoding="utf-8"), run


@pytest.mark.parametrize("way", WAYS)
def test_it_gives_the_clean_files_result(example, way):
    text, run = example
    assert run(WAYS[way](text))[:2] == (0, run(text.encode())[1])


def test_a_no_break_space_is_pointed_out(example):
    text, run = example
    code, _, err = run(text.replace("format: 1", "format:\xa01").encode())
    assert code == 2
    assert "has a no-break space" in err
