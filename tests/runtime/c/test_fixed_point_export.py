"""Headers in fixed point give the simulation's words and statuses, for any input and on any target."""

import re
import shutil
import subprocess
import warnings

import numpy as np
import pytest
from piecewise_diagrams import RANGES, random_diagram, random_inputs

import lagflow as lf

OK, MISSING_INPUT, OVERFLOW, SATURATED = range(4)
MAIN = """
#include "d.h"
#ifdef __AVR__
#include <avr/interrupt.h>
#include <avr/sleep.h>
static void put(char letter) {{ UCSR0B = 1 << TXEN0; while (!(UCSR0A & 1 << UDRE0)) {{}} UDR0 = (uint8_t)letter; }}
#else
#include <stdio.h>
static void put(char letter) {{ putchar(letter); }}
#endif
static void show(int32_t number)
{{
    for (int shift = 28; shift >= 0; shift -= 4) put("0123456789abcdef"[((uint32_t)number >> shift) & 15]);
    put('\\n');
}}
static const d_inputs rows[] = {{{rows}}};
static d_state state;
static d_outputs out;
int main(void)
{{
    d_init(&state);
    for (size_t k = 0; k < sizeof rows / sizeof *rows; ++k) {{
        show(d_step(&state, rows + k, &out));
        show(out.y[0]);
        show(out.inner[0]);
    }}
    put('\\n');
#ifdef __AVR__
    cli();
    sleep_mode();
#endif
    return 0;
}}
"""
UBSAN = ["-fsanitize=undefined", "-fno-sanitize-recover=all"]


def steps_of(text, kind):
    return 2.0 ** np.array(re.findall(r"-?\d+", re.search(rf"d_{kind}_exponents = (.*);", text)[1]), int)


def simulated(diagram, options, values, output_steps):
    """A row for each step, of its status and its words. A step that is refused leaves those of the one before."""
    simulation, rows, words = lf.Simulation(diagram, "numpy", **options), [], [0, 0]
    for u, v in values:
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                outputs = simulation.run(u=[u], v=[v])
                words = np.hstack([outputs["y"][0], outputs["inner"][0]]) / output_steps
                rows.append([SATURATED if caught else OK, *words])
            except lf.SimulationError as error:
                rows.append([MISSING_INPUT if "missing" in str(error) else OVERFLOW, *words])
    return np.array(rows)


def both_ways(seed, folder, execute):
    """Inputs within range come first, then any words at all, then inputs within range again."""
    diagram, bits, rng = random_diagram(seed), [16, 16, 32][seed % 3], np.random.default_rng(seed)
    options = {"precision": f"fixed{bits}", "ranges": RANGES}
    if seed % 4 == 0:
        options |= {"ranges": RANGES | {"wire_a": 0.4}, "fraction_bits": {"v": bits - 6, "inner": bits - 1}}
    if seed % 6 == 1:
        options["wide"] = ["wire_a"]
    text, most = lf.export_c(diagram, folder / "d.h", force=True, **options), 2 ** (bits - 1) - 1
    steps = steps_of(text, "input")
    within = np.trunc(np.column_stack(list(random_inputs(seed, 60).values())) / steps)
    wild = [rng.integers(-most, most, (20, 2)), np.repeat([[most, -most], [-most, most], [-most - 1, 0]], 7, axis=0)]
    words = np.vstack([within, *wild, within[:10]]).astype(int)
    rows = ", ".join(f"{{{{{u}}}, {{{v}}}}}" for u, v in words).replace(str(-most - 1), "D_MISSING")
    (folder / "main.c").write_text(MAIN.format(rows=rows))
    printed = np.array([int(each, 16) for each in re.findall("[0-9a-f]{8}", execute(folder / "main.c"))], np.uint32)
    values = np.where(words < -most, np.nan, words * steps)
    return printed.view(np.int32).reshape(-1, 3), simulated(diagram, options, values, steps_of(text, "output"))


@pytest.mark.sweep(36)
@pytest.mark.parametrize("seed", range(36))
def test_random_diagrams_are_the_same_bit_for_bit(seed, gcc, tool, tmp_path):
    found, expected = both_ways(seed, tmp_path, lambda main: tool(gcc(main, *UBSAN)))
    np.testing.assert_array_equal(found, expected)
    assert {*found[:60, 0], *found[-10:, 0]} <= {OK, SATURATED}


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("simavr"), reason="needs simavr")
@pytest.mark.parametrize("seed", range(8))
def test_they_are_the_same_where_int_has_16_bits(seed, gcc, tmp_path):
    def on_an_avr(main):
        command = ["simavr", "-m", "atmega2560", gcc(main, target="avr")]
        return subprocess.run(command, capture_output=True, text=True, timeout=60).stderr

    np.testing.assert_array_equal(*both_ways(seed, tmp_path, on_an_avr))


def test_a_run_goes_on_through_saturation(build):
    total = lf.Diagram(inputs={"u": 1}, blocks={"y": {"type": "delay", "in": "y + u"}}, outputs={"y": "y"})
    (exported,) = build(total, precision="fixed16", ranges={"u": 10, "y": 25}, fraction_bits={"u": 0, "y": 0})
    assert exported.run(7, u=[10, 10, 10, 10, -10, -10, 0])["y"][:, 0].tolist() == [0, 10, 20, 25, 25, 15, 5]
    assert (exported.status, exported.step) == (SATURATED, 7)
    exported.run(3, u=[12, 20, 0])
    assert (exported.status, exported.step, "not taken" in exported.message) == (OVERFLOW, 1, True)
    assert re.findall(r"D0_(\w+) = (\d)", exported.text)[:3] == [("OK", "0"), ("MISSING_INPUT", "1"), ("OVERFLOW", "2")]
