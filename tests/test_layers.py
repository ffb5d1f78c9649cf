"""Imports point down the table of docs/architecture.md, and form no circle at any depth."""

import ast
from pathlib import Path

import networkx as nx

ROOT = Path(__file__).parents[1] / "lagflow"
LAYERS = [
    "support",
    "blocks",
    "diagrams",
    "graphs",
    "models",
    "runtime",
    "analysis",
    "tables",
    "estimation",
    "export",
    "comparison",
    "editor",
    "cli",
]


def imports():
    """Pairs of modules as paths, with the imports inside functions and those only for type checkers."""
    for path in (path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")):
        own = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.level or node.module.split(".")[0] == "lagflow"):
                named = node.module.split(".") if node.module else []
                module = (*own[: -node.level], *named) if node.level else tuple(named[1:])
                for name in node.names:
                    inner = ROOT.joinpath(*module, name.name)
                    target = (*module, name.name) if inner.is_dir() or inner.with_suffix(".py").exists() else module
                    yield own, (*target, "__init__") if ROOT.joinpath(*target).is_dir() else target


def test_a_folder_imports_only_from_below():
    pairs = set(imports())
    assert {source[0] for source, _ in pairs} == set(LAYERS) - {"diagrams"}
    assert {pair for pair in pairs if LAYERS.index(pair[0][0]) < LAYERS.index(pair[1][0])} == set()


def test_the_files_and_folders_of_a_folder_form_no_circle():
    graph = nx.DiGraph()
    for source, target in imports():
        if source != target:
            depth = next(i for i, (a, b) in enumerate(zip(source, target, strict=False)) if a != b) + 1
            graph.add_edge("/".join(source[:depth]), "/".join(target[:depth]))
    assert [part for part in nx.strongly_connected_components(graph) if len(part) > 1] == []
