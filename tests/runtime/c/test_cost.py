"""The figures that export prints, against the compiler's sizes and the multiplications of a run."""

import re

import pytest

import lagflow as lf
from lagflow.runtime.c import cost_of

MODEL = lf.Model([[0.8, 0.2], [-0.1, 0.7]], [[1, 0.5], [0.3, 1]], 1, 1, x0=[0.5, -0.25], P0=1)
# Stands in for the type that the header multiplies in.
COUNTING = """
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
static long products;
struct Counted {
    KIND number;
    Counted() = default;
    template <class T> Counted(T given) : number((KIND)given) {}
    operator KIND() const { return number; }
    template <class T> Counted operator*(T other) const { return ++products, number * (KIND)other; }
    template <class T> void operator+=(T other) { number += (KIND)other; }
};
static Counted operator*(KIND first, Counted second) { return second * first; }
#include "counted.h"
int main()
{
    static d_state state;
    static d_inputs in;
    static d_outputs out;
    d_init(&state);
    for (int k = 0; k < 10; ++k)
        if (products = 0, d_step(&state, &in, &out)) return 1;
    printf("%ld", products);
}
"""
SIZES = """
#include "d.h"
d_state state;
int step(d_inputs *in, d_outputs *out) { return d_init(&state), d_step(&state, in, out); }
"""
CASES = [
    ("float", "float", {"lag": 6}),
    ("fixed16", "int32_t", {"lag": 3, "stationary": True}),
    pytest.param("double", "double", {"lag": 5, "stationary": True}, marks=pytest.mark.slow),
    pytest.param("fixed32", "int64_t", {"lag": 2, "stationary": True}, marks=pytest.mark.slow),
]


@pytest.mark.parametrize(("precision", "multiplied", "params"), CASES)
def test_the_figures_are_those_of_the_compiler_and_of_a_run(precision, multiplied, params, tool, tmp_path):
    diagram, ranges = lf.load("innovation_ladder", MODEL, **params), {"z": 4}
    text = lf.export_c(diagram, tmp_path / "d.h", precision=precision, ranges=ranges, force=True)
    cost = cost_of(diagram, precision, ranges)

    (tmp_path / "sizes.c").write_text(SIZES)
    tool("gcc", "-c", tmp_path / "sizes.c", "-o", tmp_path / "sizes.o")
    symbols = re.findall(r"(\w+) (\w) (\w+)\n", tool("nm", "-S", "--defined-only", tmp_path / "sizes.o"))
    assert cost.state_bytes == next(int(size, 16) for size, _, name in symbols if name == "state")
    tables = [int(size, 16) for size, kind, name in symbols if kind == "r" and "exponents" not in name]
    assert cost.table_bytes == sum(tables)

    counted = re.sub(
        r"\((int32_t|int64_t)\)(?=w\[)" if "fixed" in precision else rf"\b{multiplied}\b(?!\.h)",
        lambda found: found[0].replace(multiplied, "Counted"),
        text,
    )
    (tmp_path / "counted.h").write_text(re.sub(r"!= 0 \? (.*) : ", r"!= 0 ? +\1 : +", counted))
    (tmp_path / "count.cpp").write_text(COUNTING)
    tool("g++", "-w", f"-DKIND={multiplied}", tmp_path / "count.cpp", "-o", tmp_path / "count")
    assert (cost.multiplications, cost.varies) == (int(tool(tmp_path / "count")), False)


def test_the_command_prints_them(lagflow, tmp_path):
    blocks = {"late": {"type": "delay", "in": "u", "steps": 5}, "y": {"type": "gain", "in": "late", "gain": [2, 3, 5]}}
    lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"}).save(path := tmp_path / "taps.yaml")
    figures = "40 bytes of state, 12 bytes of tables, 3 multiplications in a step"
    assert lagflow("export", path, "--precision", "float", "-o", tmp_path / "taps.h") == (0, f"{figures}\n", "")
    code, text, errors = lagflow("export", path, "--precision", "float")
    assert (code, errors) == (0, "")
    assert f" * It needs {figures}.\n" in text


def test_a_loop_that_depends_on_the_data_is_owned_up_to():
    model = lf.ContinuousModel(F=[[0, 1], [-2, -1]], H=[[1, 0]], Q=1, R=1, P0=1)
    assert not cost_of(lf.load("kalman_filter", model, dt=0.1), "double").varies
    assert "depends on the data" in str(cost_of(lf.load("kalman_filter", model, dt=[[[0.1]], [[0.2]]]), "double"))
