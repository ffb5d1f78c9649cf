"""Seeded records of true states and their measurements, from the diagram of the signal model."""

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.time_stamps import timing
from lagflow.graphs import Diagram, load
from lagflow.models.continuous import ContinuousModel
from lagflow.models.linear import StateModel
from lagflow.models.nonlinear import NonlinearModel
from lagflow.runtime import Simulation


def _plant(model: StateModel, dt: float | None) -> Diagram:
    """The model to simulate. A diffuse state starts at its mean, which a diffuse smoother cannot know."""
    seed = np.zeros((0, 1, 1))  # One that varies in time is an input, so one program serves every run.
    if isinstance(model, NonlinearModel):
        return load("nonlinear_signal_model", model=model, seed=seed, **timing(model, None, dt))
    if isinstance(model, ContinuousModel):
        model = model.discretise(float(timing(model, None, dt)["dt"]))
    return load("signal_model", model=model.replace(P0=np.where(np.isinf(model.P0), 0, model.P0)), seed=seed)


def draw_records(
    model: StateModel, dt: float | None, steps: int, runs: int, seed: int, backend: str
) -> list[dict[str, Array]]:
    """The states ``x`` and measurements ``z`` of each run, which has a seed of its own. The control input is zero."""
    source, records = Simulation(_plant(model, dt), backend, outputs=["x", "z"]), []
    control = {"u": np.zeros((steps, model.r))} if model.r else {}
    for run in range(runs):
        source.reset()
        records.append(source.run(seed=np.full(steps, seed * 2**22 + run), **control))
    return records
