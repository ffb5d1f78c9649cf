import numpy as np
import pytest

import lagflow as lf

n, m, p = 4, 2, 1
TABLE = {
    "signal_model": lambda N: n,
    "augmented_model": lambda N: n * (N + 1),
    "innovation_ladder": lambda N: n * N,
    "correction_ladder": lambda N: n * N,
    "estimate_ladder": lambda N: n * N,
    "estimate_fir": lambda N: n * N,
    "signal_ladder": lambda N: n + m * (N - 1),
    "delayed_innovations": lambda N: 2 * n + m * (N - 1),
    "delayed_inputs": lambda N: 2 * n + p * (N - 1),
    "canonical_ladder": lambda N: n + N - 1,
    "predictor_ladder": lambda N: n * (N + 1),
}
rng = np.random.default_rng(0)
MODEL = lf.Model(0.4 * rng.normal(size=(n, n)), rng.normal(size=(m, n)), 1, 1, P0=1, G=rng.normal(size=(n, p)))


@pytest.mark.sweep(3)
@pytest.mark.parametrize("name", TABLE)
@pytest.mark.parametrize(("lag", "stationary"), [(1, False), (2, True), (1000, False)])
def test_order_is_that_of_moores_table(name, lag, stationary):
    assert lf.order(lf.load(name, model=MODEL, lag=lag, stationary=stationary)) == TABLE[name](lag)


def test_the_filter_has_the_order_of_its_model():
    assert lf.order(lf.load("kalman_filter", model=MODEL)) == n


def test_sections_do_not_decide_what_counts():
    diagram = lf.Diagram(
        inputs={"u": 2},
        blocks={
            "count": {"type": "delay", "in": "count + 1", "initial": [1]},
            "unread": {"type": "delay", "in": "u", "steps": 9},
        },
        gains={"late": {"type": "delay", "in": "u / count", "steps": 3}},
        outputs={"y": "late"},
    )
    assert lf.order(diagram) == 6


def test_stages_after_the_one_that_is_read_do_not_count():
    line = {
        "type": "repeat",
        "count": 10,
        "chain": {"link": {"first": "u", "next": "late"}},
        "blocks": {"late": {"type": "delay", "in": "link"}},
    }
    assert lf.order(lf.Diagram(inputs={"u": 2}, blocks={"line": line}, outputs={"y": "line[3].late"})) == 8
