"""Headers built for a Cortex-M4F and an 8-bit AVR, and beside their macros."""

import re
from pathlib import Path

import numpy as np
import pytest

import lagflow as lf

EXAMPLES = Path(__file__).parents[3] / "examples"
MAIN = """
#include "d.h"
static d_state state;
d_inputs in;
d_outputs out;
int main(void) { d_init(&state); return d_step(&state, &in, &out); }
"""
SOFTWARE_DOUBLES = r"__aeabi_c?d\w+|__aeabi_\w+2d\b|__\w+df\d?\b"
TRACK = lf.models.velocity(measurement_std=1, process_std=0.1)
CLOCKED = {
    "late": {"type": "delay", "in": "u", "steps": 5},
    "mirror": {"type": "reverse", "in": "u", "frame": 3},
    "cycle": {"type": "periodic", "values": [1, 2, 4]},
    "step": {"type": "step", "when": 3},
    "ramp": {"type": "ramp", "slope": 0.1, "when": 0.7},
    "sine": {"type": "sine", "frequency": 0.05},
    "hiss": {"type": "noise", "cov": 1, "seed": 2**60},
    "pid": {"type": "pid", "in": "u", "kp": 1, "ki": 0.2, "kd": 0.1, "low": -2, "high": 2, "sample_time": 4},
    "functions": "[tanh(u), asin(tanh(u)), hypot(u, 1), round(u), exp(-step / 10), u * (step % 7 < 2.5)]",
}
PLANT = {
    "now": {"type": "time"},
    "wave": {"type": "sine", "frequency": 50},
    "held": {"type": "delay", "in": "u", "steps": 2, "sample_time": 0.003},
    "y": {"type": "integrator", "in": "held + wave + (now > 0.25) - y"},
}
HEADERS = {
    "clocked": lambda: (lf.Diagram(inputs={"u": 1}, blocks=CLOCKED, outputs={name: name for name in CLOCKED}), {}),
    "fixed16": lambda: (
        lf.load("innovation_ladder", lag=3, stationary=True),
        {"precision": "fixed16", "ranges": {"z": 4}},
    ),
    "fixed32": lambda: (
        lf.load("innovation_ladder", lag=3, stationary=True),
        {"precision": "fixed32", "ranges": {"z": 4}},
    ),
    "continuous": lambda: (lf.Diagram(time_step=0.001, inputs={"u": 1}, blocks=PLANT, outputs={"y": "y"}), {}),
    "tracker": lambda: (lf.load("sliding_window", TRACK, lag=8), {"gate": 5, "angles": 360}),
    "radar": lambda: (lf.load("kalman_filter", lf.load_model(EXAMPLES / "radar.yaml"), dt=2), {"gate": 5}),
}


def source(folder, diagram, main=MAIN, **options):
    lf.export_c(diagram, folder / "d.h", force=True, **{"precision": "float"} | options)
    (folder / "main.c").write_text(main)
    return folder / "main.c"


@pytest.mark.parametrize(
    "name", [each if i < 1 else pytest.param(each, marks=pytest.mark.slow) for i, each in enumerate(HEADERS)]
)
def test_it_builds_for_both_with_no_double(name, gcc, tool, tmp_path):
    diagram, options = HEADERS[name]()
    main = source(tmp_path, diagram, **options)
    assert "double" not in re.sub(r"/\*.*?\*/", "", (tmp_path / "d.h").read_text(), flags=re.DOTALL)
    assert "Atmel AVR 8-bit" in tool("avr-readelf", "-h", gcc(main, target="avr"))
    # In its own dialect, which is the default, GCC fuses products with sums unless it is told not to.
    program = gcc(main, "-std=gnu11", target="arm")
    assert not re.findall(SOFTWARE_DOUBLES, tool("arm-none-eabi-nm", program))
    assert not re.findall(
        r"vfn?m[as]", tool("arm-none-eabi-objdump", "-d", gcc(main, "-std=gnu11", "-c", target="arm"))
    )


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["float", "double"])
def test_a_model_of_rates_at_any_times_builds_for_a_cortex_m4(precision, gcc, tool, tmp_path):
    diagram = lf.load("sliding_window", lf.load_model(EXAMPLES / "vehicle.yaml"), lag=8, dt=np.zeros((0, 1, 1)))
    symbols = tool("arm-none-eabi-nm", gcc(source(tmp_path, diagram, precision=precision), "-O0", target="arm"))
    assert bool(re.findall(SOFTWARE_DOUBLES, symbols)) == (precision == "double")


@pytest.mark.slow
@pytest.mark.parametrize(("precision", "cause"), [("float", "needs one, in chirp"), ("double", "export it in float")])
def test_a_header_that_needs_double_says_why(precision, cause, gcc, tool, tmp_path):
    diagram = lf.Diagram(inputs={"u": 1}, blocks={"chirp": "sin((step / 70)**2)"}, outputs={"y": "u * chirp"})
    main = source(tmp_path, diagram, precision=precision)
    assert re.findall(SOFTWARE_DOUBLES, tool("arm-none-eabi-nm", gcc(main, target="arm")))
    with pytest.raises(AssertionError, match=f"no 64-bit double.*{cause}"):
        gcc(main, target="avr")


@pytest.mark.slow
def test_float_is_the_simulation_whatever_the_compiler_would_fuse(build):
    diagram = lf.load("innovation_ladder", TRACK.replace(P0=10), lag=3)
    z = np.random.default_rng(0).normal(size=200)
    (exported,) = build(diagram, precision="float", flags=["-std=gnu11", "-O2", "-march=native", "-ffp-contract=fast"])
    np.testing.assert_array_equal(exported.run(200, z=z)["x"], lf.Simulation(diagram, precision="float").run(z=z)["x"])


ARDUINO = """
#ifdef __AVR__
#include <avr/io.h>
#define PI 3.1415926535897932384626433832795
#define B1 1
#define F(text) (text)
#define degrees(angle) ((angle) * 57.3)
#define PORT(name) name##_
#else
#define PORT(name) name
#endif
#include "d.h"
#ifdef __AVR__
typedef char the_macros_are_back[B1 + sizeof(SP) == 3 ? 1 : -1];
#endif
static d_state state;
d_inputs in;
d_outputs out;
int main(void)
{
    in.PORT(PI)[0] = in.PORT(SP)[0] = in.F[0] = in.degrees[0] = 1;
    d_init(&state);
    return d_step(&state, &in, &out) + (out.PORT(B1)[0] == 0);
}
"""


@pytest.mark.parametrize("precision", ["float", pytest.param("fixed16", marks=pytest.mark.slow)])
def test_a_port_keeps_its_name_unless_that_is_a_macro(precision, gcc, tool, tmp_path):
    inputs = dict.fromkeys(["PI", "SP", "F", "degrees"], 1)
    diagram = lf.Diagram(inputs=inputs, outputs={"B1": " + ".join(inputs)})
    main = source(tmp_path, diagram, ARDUINO, precision=precision, ranges=inputs)
    tool(gcc(main))
    gcc(main, target="avr")
    tool("avr-g++", "-x", "c++", "-std=gnu++11", "-mmcu=atmega328p", "-Wall", "-Werror", "-fsyntax-only", main)


@pytest.mark.slow
def test_any_macro_of_avr_libc_may_name_a_port(gcc, tool, tmp_path):
    includes = "".join(f"#include <{name}.h>\n" for name in ("avr/io", "avr/interrupt", "math", "stdio", "stdlib"))
    (tmp_path / "macros.c").write_text(includes)
    macros = tool("avr-gcc", "-mmcu=atmega2560", "-dM", "-E", tmp_path / "macros.c")
    names = re.findall(r"#define ([A-Za-z]\w*)", macros)
    assert {"SP", "XL", "PORTB", "ADC_vect", "sei"} < set(names)
    diagram = lf.Diagram(inputs={"u": 1}, outputs=dict.fromkeys(names, "2 * u"))
    gcc(source(tmp_path, diagram, includes + MAIN), "-fsyntax-only", target="avr")
