"""What a release exports, it keeps. The samples were written by the release, and are never written again."""

import json
from pathlib import Path

import numpy as np
import pytest
from interface import describe

import lagflow as lf
from lagflow.runtime.checkpoints import fingerprint
from lagflow.runtime.migrations import released_fingerprint

SAMPLES = Path(__file__).parent / "samples"
COPIES = {f"{path.parent.name}/{path.stem}": path for path in sorted(SAMPLES.glob("diagrams-*/*.yaml"))}


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("interface-*.json")), ids=lambda path: path.stem)
def test_names_arguments_flags_and_ports_are_kept(path):
    now, lost = describe(), []
    for name, released in json.loads(path.read_text(encoding="utf-8")).items():
        if name not in now:
            lost.append(name)
            continue
        for kind, items in released.items():
            present = now[name].get(kind, [])[: len(items) if kind == "positional" else None]
            if present != items if kind == "positional" else not set(items) <= set(present):
                lost.append((name, kind, items, present))
    assert lost == []


@pytest.mark.parametrize("path", COPIES.values(), ids=list(COPIES))
@pytest.mark.sweep(3)
def test_a_copy_of_a_released_diagram_runs_as_the_shipped_one(path):
    old_defaults = {"track_Q": False} if path.stem == "adaptive" else {}
    copy, shipped = (lf.Simulation(each, "numpy") for each in (lf.load(path), lf.load(path.stem, **old_defaults)))
    rows = {name: np.sin(np.arange(8 * size)).reshape(8, size) for name, (size, _) in lf.load(path).inputs.items()}
    expected = shipped.run(8, **rows)
    for name, values in copy.run(8, **rows).items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-9, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("path", sorted((SAMPLES / "diagrams-1").iterdir()), ids=lambda path: path.stem)
def test_a_shipped_diagram_still_knows_the_fingerprint_that_its_checkpoints_hold(path):
    """If this fails after an edit, say in runtime/migrations.py what stood there before."""
    shipped = lf.load(path.stem)
    assert (released_fingerprint(shipped) or fingerprint(shipped.spec)) == fingerprint(lf.load(path).spec)
