"""Imports point down the table of docs/architecture.md."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["support", "blocks", "diagrams", "graphs", "runtime", "analysis", "estimation", "cli"]


def folders_imported(path):
    depth = len(path.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            yield from [node.module.split(".")[0]] if node.module else (name.name for name in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_from_below(layer):
    allowed = LAYERS[: LAYERS.index(layer)]
    found = {(path.name, name) for path in (ROOT / layer).rglob("*.py") for name in folders_imported(path)}
    assert {(file, name) for file, name in found if name not in allowed} == set()
    assert found or layer in ("support", "diagrams")
