"""What a user writes stays a name, a comment or a string."""

import re

import numpy as np
import pytest

import lagflow as lf
from lagflow.runtime.c.text import literal, members

TEXTS = ["*/ oops /*", "a *\\\n/ oops", "a *??/\n/ oops ??/", "**//* oops \\", "\r#error oops\0\u202e", "*\t/ ???/ é"]
NAMES = [
    "int",
    "int_",
    "NAN",
    "errno",
    "class",
    "work",
    "s",
    "out",
    "k",
    "EOF",
    "M_PI",
    "_Bool",
    "size_t",
    "a_b",
    "a__b",
]


def test_text_cannot_leave_a_comment(build):
    diagrams = [
        lf.Diagram(title=text, description=f"{text} " * 60, inputs={"u": 1}, outputs={"y": "u"}) for text in TEXTS
    ]
    for exported in build(*diagrams, flags=[]):
        assert exported.run(1, u=[3])["y"] == 3
        assert "oops" not in re.sub(r"/\*.*?\*/", "", exported.text, flags=re.DOTALL)


def test_any_names_compile_and_stay_apart(build):
    names = [name for name in NAMES if name != "class"] + ["é", "e", "速度", "温度", "n" * 60, "n" * 61]
    inputs = dict.fromkeys(names, 1)
    through = lf.Diagram(inputs=inputs, outputs={name: f"2 * {name}" for name in names})
    blocks = {name: {"type": "delay", "in": f"u + {i}"} for i, name in enumerate(names)}
    delayed = lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={name: name for name in names})
    first, second = build(through, delayed, flags=[])
    doubled, late = first.run(1, **{name: [i] for i, name in enumerate(names)}), second.run(2, u=[1, 1])
    assert [doubled[name].item() for name in names] == [2 * i for i in range(len(names))]
    assert [late[name][1, 0] for name in names] == [i + 1 for i in range(len(names))]


def test_a_fit_name_is_kept():
    assert members(["é", "e", "x", "P", "Pp", "class", "NAN"]) == ["e_2", "e", "x", "P", "Pp", "class_", "NAN_"]


def test_literals_keep_every_digit():
    for number in [*np.random.default_rng(0).normal(size=50) * 10.0 ** np.arange(-25, 25), 1e16, 1.0, 1e-60]:
        assert float(literal(number, "double")) == number
        assert re.fullmatch(r"-?\d+(\.\d+|(\.\d+)?e[+-]\d+)f", single := literal(number, "float"))
        assert np.float32(single[:-1]) == np.float32(number)
    with pytest.raises(lf.DiagramError, match="too large for float"):
        literal(1e39, "float")
