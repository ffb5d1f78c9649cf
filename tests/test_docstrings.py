"""``help`` is enough to use anything public: each argument is explained, and the example runs as written."""

import doctest
import inspect
import re

import numpy as np
import pytest
from interface import own_members, public_objects

import lagflow as lf


def documented():
    """The public functions and classes, and the methods and properties of those classes, each once."""
    items = {item: name for name, item in public_objects()}
    for kind, name in list(items.items()):
        for member in own_members(kind) if inspect.isclass(kind) else ():
            method = inspect.getattr_static(kind, member, None)
            if inspect.isroutine(method) or isinstance(method, property):
                items.setdefault(getattr(kind, member), f"{name}.{member}")
    return {name: item for item, name in items.items()}


ITEMS = documented()
EXPORTED = dict(public_objects())


def explained(text, sections):
    """The names that have an entry, with a description, under one of these headings."""
    bodies = re.findall(rf"^(?:{sections})\n-+\n(.*?)(?=^[\w ]+\n-{{3,}}\n|\Z)", text, re.DOTALL | re.MULTILINE)
    entries = re.findall(r"^([*\w][*\w, ]*?)(?: : .*)?\n +\S", "\n".join(bodies), re.MULTILINE)
    return {name.strip("* ") for entry in entries for name in entry.split(",")}


def arguments(item):
    if not callable(item) or (inspect.isclass(item) and issubclass(item, Exception)):
        return set()
    # The keys that every block has are explained once, by Block.
    is_block = inspect.isclass(item) and issubclass(item, lf.blocks.Block)
    shared = {"type", *(() if item is lf.blocks.Block else lf.blocks.Block.model_fields)} if is_block else set()
    names = item.model_fields if is_block else inspect.signature(item).parameters
    return {name for name in names if name != "self" and not name.startswith("_")} - shared


def is_alias(item):
    """An annotation such as ``Operand``, which cannot carry a docstring."""
    return hasattr(item, "__origin__")


@pytest.mark.parametrize("name", [name for name, item in ITEMS.items() if not is_alias(item)])
@pytest.mark.sweep(3)
def test_it_is_explained_and_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    item = ITEMS[name]
    text = inspect.getdoc(item) or ""
    assert text
    given = explained(text, "Parameters|Attributes" if inspect.isclass(item) else "Parameters")
    assert arguments(item) - given == set()
    example = doctest.DocTestParser().get_doctest(text, {"lf": lf, "np": np}, name, None, None)
    assert example.examples or name not in EXPORTED
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=report.append).failed, "".join(report)


def test_an_argument_without_words_is_noticed():
    text = "Sum.\n\nParameters\n----------\na, b : float\n    Terms.\nc : int\n\nReturns\n-------\nd : float\n    It."
    assert explained(text, "Parameters") == {"a", "b"}
