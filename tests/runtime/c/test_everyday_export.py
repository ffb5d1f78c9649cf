import numpy as np

import lagflow as lf

BLOCKS = {
    "step": {"type": "step", "when": 3},
    "ramp": {"type": "ramp", "slope": 0.1},
    "sine": {"type": "sine", "frequency": 0.05},
    "saturation": {"type": "saturation", "in": "u", "high": 1},
    "dead_zone": {"type": "dead_zone", "in": "u", "low": -1, "high": 1},
    "quantiser": {"type": "quantiser", "in": "u", "interval": 0.5},
    "rate_limit": {"type": "rate_limit", "in": "u", "rise": 0.5},
    "lookup": {"type": "lookup", "in": "u", "x": [-1, 0, 2], "y": [1, 0, 4]},
    "pid": {"type": "pid", "in": "u", "kp": 1, "ki": 0.2, "kd": 0.1, "low": -2, "high": 2},
    "sections": {"type": "filter", "in": "u", "sos": [[1, 2, 1, 1, -1, 0.3]] * 2, "sample_time": 2},
    "functions": "[tan(u), tanh(u), asin(tanh(u)), acos(tanh(u)), hypot(u, 1), sign(u), round(u)]",
}


def test_the_everyday_blocks_run_in_c(build):
    diagram = lf.Diagram(inputs={"u": 2}, blocks=BLOCKS, outputs={name: name for name in BLOCKS})
    u = np.random.default_rng(0).normal(size=(30, 2))
    results = build(diagram)[0].run(30, u=u)
    for name, expected in lf.Simulation(diagram, "numpy").run(u=u).items():
        np.testing.assert_allclose(results[name], expected, rtol=1e-12, atol=1e-14, err_msg=name)
