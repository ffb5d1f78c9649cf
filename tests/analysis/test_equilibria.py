"""The equilibrium that a loop is judged at, against SciPy's integration and root finding."""

from pathlib import Path

import control
import numpy as np
import pytest
from scipy import integrate, linalg, optimize

import lagflow as lf

FILES = Path(__file__).parent / "diagrams"


def diagram(time_step=0.01, **blocks):
    return lf.Diagram(time_step=time_step, inputs={"u": 1}, blocks=blocks, outputs={"y": "y"})


def integrator(source, **keys):
    return {"type": "integrator", "in": source, **keys}


def only_loop(diagram, **at):
    (loop,) = lf.stability(diagram, at=at or None).loops
    return loop


def test_a_tank_drains_by_a_square_root():
    tank = lf.load(FILES / "tank_sqrt.yaml")
    loop = only_loop(tank, q=1)
    assert (loop.verdict, loop.poles, loop.point["h"]) == ("stable", pytest.approx([-0.5]), pytest.approx([1]))
    assert only_loop(tank, q=3, h=0).poles == pytest.approx([-1 / 6])
    assert "slope is infinite" in only_loop(tank).reason


@pytest.mark.parametrize(("at", "reached"), [({}, 1), ({"x": 0.5}, 1), ({"x": -1e-9}, -1), ({"x": 40}, 1)])
def test_a_bistable_loop_is_judged_in_the_well_that_it_reaches(at, reached):
    report = lf.stability(lf.load(FILES / "bistable.yaml"), at=at)
    (loop,) = report.loops
    assert (loop.verdict, loop.point["x"], loop.poles) == ("stable", pytest.approx([reached]), pytest.approx([-2]))
    assert f"x = 0 (unstable); x = {-reached} (stable)" in " ".join(str(report).split())


def test_an_unstable_equilibrium_behind_a_table_is_found():
    loop = lf.load(FILES / "lookup_equilibrium.yaml")
    result, s = lf.margins(loop, "e", at={"r": 10}), control.tf("s")
    assert result.point["c"] == pytest.approx([1.9])
    assert result.gain == pytest.approx(control.margin(10 * (1 + 0.5 / s) / (s + 1) ** 3)[0])
    assert (result.stable, result.linearisation.is_reached) == (False, False)


def test_a_start_near_the_top_falls_unless_it_names_the_top():
    pendulum = diagram(y=integrator("speed"), speed=integrator("u - sin(y) - speed"))
    assert only_loop(pendulum, y=3.1).point["y"] == pytest.approx([np.pi])
    assert only_loop(pendulum, y=3.12).point["y"] == pytest.approx([0])
    nearest = only_loop(pendulum).linearisation.others[:2]
    assert sorted((point["y"][0], verdict) for point, verdict in nearest) == [
        (pytest.approx(-np.pi), "unstable"),
        (pytest.approx(np.pi), "unstable"),
    ]


@pytest.mark.parametrize(
    "blocks",
    [
        {"kick": {"type": "step", "when": 1, "initial": -3, "value": 0}, "y": integrator("y - y**3 + kick", initial=1)},
        {"y": integrator("y - y**3", initial="u - 0.3")},
        {"late": {"type": "transport_delay", "in": "y", "duration": 0.5, "initial": 1.3}}
        | {"y": integrator("0.5 * (y - late**3)", initial=0.3)},
    ],
    ids=["a pulse", "an initial value that is a signal", "what a dead time holds at first"],
)
def test_the_start_up_decides_the_well(blocks):
    run = lf.Simulation(diagram(**blocks)).run(u=np.zeros(5000))["y"]
    assert [*only_loop(diagram(**blocks)).point["y"], *run[-1]] == pytest.approx([-1, -1])


@pytest.mark.parametrize(
    ("time_step", "block"),
    [
        (0.01, integrator("1 - tanh(y)")),
        (None, {"type": "delay", "in": "y + exp(y)"}),
        pytest.param(0.01, integrator("2 - sin(y)"), marks=pytest.mark.slow),
    ],
)
def test_a_change_that_is_only_too_small_to_see_is_no_equilibrium(time_step, block):
    assert "no equilibrium" in only_loop(diagram(time_step, y=block)).reason


@pytest.mark.slow
def test_a_run_that_does_not_rest_still_leaves_the_equilibria():
    assert only_loop(diagram(y=integrator("tanh(y - 50)"))).point["y"] == pytest.approx([50])
    oscillator = only_loop(diagram(y=integrator("v", initial=1), v=integrator("(1 - y * y) * v - y")))
    assert (oscillator.poles[0], oscillator.linearisation.others) == (pytest.approx(0.5 + 0.75**0.5 * 1j), ())
    report = lf.stability(diagram(y=integrator("y**2 - 1 + 3 * exp(-y**2) * y", initial=9)))
    assert "not seen to come to rest" in " ".join(str(report).split())


def test_a_start_that_divides_by_zero_reaches_nothing():
    loop = only_loop(diagram(y=integrator("4 / y - y")))
    assert (abs(loop.point["y"]), loop.linearisation.is_reached) == (pytest.approx([2]), False)


def slopes_of(function, x):
    return np.array([function(x + 1e-30j * unit).imag / 1e-30 for unit in np.eye(len(x))]).T


@pytest.mark.sweep(20)
@pytest.mark.parametrize("seed", range(60))
def test_networks_with_many_wells_in_any_units(seed):
    rng = np.random.default_rng(seed)
    n = 1 + seed % 4
    W, bias, start = rng.normal(size=(n, n)) + 2 * np.eye(n), 0.4 * rng.normal(size=n), 2 * rng.normal(size=n)
    speeds, u = 10 ** rng.uniform(-1.5, 1.5, n), rng.normal()

    def rate(x):
        return speeds * (W @ np.tanh(x) - x + bias * u)

    solver = integrate.LSODA(lambda _, x: rate(x), 0, start, 1e5, rtol=1e-9, atol=1e-11)
    while solver.status == "running" and solver.nfev < 20_000:
        solver.step()
    end = solver.y
    units, second, offset = 10 ** rng.uniform(-7, 7, n), 10 ** rng.uniform(-6, 5), rng.choice([0, 300])
    params = {"W": W, "bias": bias, "speeds": speeds / second * units, "units": units}
    blocks = {
        "x": f"y / units - {offset}",
        "y": integrator("speeds * (W @ tanh(x) - x + bias * u)", initial=(start + offset) * units),
    }
    step = second * 10 ** rng.uniform(-5, 2)
    loop = only_loop(lf.Diagram(time_step=step, params=params, inputs={"u": 1}, blocks=blocks, outputs={"y": "y"}), u=u)
    found = loop.point["y"] / units - offset
    expected = optimize.root(rate, end if np.abs(rate(end)).max() < 1e-6 else found, tol=1e-13).x
    np.testing.assert_allclose(found, expected, atol=1e-7)
    poles = np.linalg.eigvals(slopes_of(rate, expected))
    np.testing.assert_allclose(np.sort_complex(loop.poles * second), np.sort_complex(poles), rtol=1e-6)
    for point, verdict in loop.linearisation.others:
        other = point["y"] / units - offset
        assert np.abs(rate(other)).max() < 1e-7 < np.abs(other - found).max()
        assert verdict == ("stable" if np.linalg.eigvals(slopes_of(rate, other)).real.max() < 0 else "unstable")


@pytest.mark.filterwarnings("ignore:.*flat stretch")
@pytest.mark.sweep(40)
@pytest.mark.parametrize("seed", range(40))
def test_sampled_loops_around_a_wavy_table(seed):
    rng = np.random.default_rng(seed)
    knots, heights = np.linspace(-4, 4, 7), np.linspace(-4, 4, 7) + 1.5 * rng.normal(size=7)
    period, start, lag = rng.uniform(0.2, 1), 2 * rng.normal(size=2), rng.uniform(0.3, 2)
    A, B = np.array([[-1, 1], [0, -1 / lag]]), np.array([0, 1 / lag])
    hold = linalg.expm(np.vstack([np.column_stack([A, B]), np.zeros(3)]) * period)[:2]
    path = [start]
    for _ in range(5000):
        path.append(hold @ [*path[-1], np.interp(path[-1][0], knots, heights)])
    second = 10 ** rng.uniform(-6, 5)
    blocks = {
        "table": {"type": "lookup", "in": "y", "x": knots, "y": heights, "sample_time": period * second},
        "y": integrator(f"(inner - y) / {second}", initial=start[0]),
        "inner": integrator(f"(table - inner) / {lag * second}", initial=start[1]),
    }
    for steps in (4, 64):
        loop = only_loop(diagram(period * second / steps, **blocks))
        (level,) = loop.point["y"]
        assert np.interp(level, knots, heights) == pytest.approx(level)
        if np.ptp(path[-50:], axis=0).max() < 1e-9:
            assert (level, loop.verdict) == (pytest.approx(path[-1][0]), "stable")


@pytest.mark.sweep(20)
@pytest.mark.parametrize("seed", range(20))
def test_the_only_equilibrium_is_found_though_it_repels_and_all_around_is_flat(seed):
    rng = np.random.default_rng(seed)
    size, unit = 10 ** rng.uniform(-5, 5, 2)
    knots = (np.cumsum(rng.uniform(0.2, 2, 5)) + rng.uniform(-20, 20)) * unit
    heights = np.cumsum(rng.uniform(0.2, 2, 5)) * size
    target, gain = rng.uniform(heights[0], heights[-1]), (-1) ** seed * 500 * unit / size
    blocks = {
        "c": {"type": "pid", "in": "u - y", "kp": gain, "ki": gain},
        "valve": {"type": "lookup", "in": "c", "x": knots, "y": heights},
        "y": {"type": "continuous_filter", "in": "valve", "b": [1], "a": [1, 3, 3, 1]},
    }
    loop = only_loop(diagram(**blocks), u=target)
    expected = optimize.brentq(lambda c: np.interp(c, knots, heights) - target, knots[0], knots[-1], xtol=1e-12 * unit)
    assert (loop.verdict, loop.point["c"]) == ("unstable", pytest.approx([expected], rel=1e-8))


@pytest.mark.parametrize(("origin", "rate"), [(1e6, 1), (0, 1e9), (0, 1e-9)])
def test_the_well_that_is_reached_does_not_depend_on_the_origin_or_the_unit_of_time(origin, rate):
    """A pendulum is thrown over the top."""
    run = integrate.solve_ivp(lambda _, x: [x[1], -np.sin(x[0]) - x[1] / 2], (0, 100), [0.5, 4], rtol=1e-9)
    thrown = diagram(
        0.01 / rate,
        y=integrator(f"{rate} * (v - {origin})", initial=origin + 0.5),
        v=integrator(f"{rate} * (-sin(y - {origin}) - (v - {origin}) / 2)", initial=origin + 4),
    )
    loop = only_loop(thrown)
    assert [run.y[0, -1], *(loop.point["y"] - origin)] == pytest.approx([2 * np.pi] * 2)
    assert (loop.verdict, loop.linearisation.is_reached) == ("stable", True)
