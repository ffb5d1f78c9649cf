"""Stepping a diagram."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram
from lagflow.support.errors import DataError, suggest

from .arrays import many_steps, one_step, published
from .checkpoints import Checkpoint, FilePath, fingerprint, read_checkpoint, using
from .diagram_programs import listed_names
from .engine import Stepper
from .engine_choice import engine_and_watch
from .migrations import released_fingerprints, saved_choices, upgraded, with_scout
from .precision import default_outputs
from .precision.fixed_point_runs import FixedRun
from .precision.formats import Points, Ranges, Scaling, Wide
from .program import Watch
from .snapshots import Snapshot, restore_snapshot, take_snapshot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Simulation:
    """A diagram together with its state, to be run a step at a time or over whole arrays.

    In continuous time it gives a ``LagflowWarning``, once until it is reset, if the ``time_step`` is too long for the
    results to be right. In fixed point it gives one if a wire saturates.

    Parameters
    ----------
    diagram : Diagram
        What to run.
    backend : {"compiled", "numpy"}
        Machine code, or one NumPy call for each operation. They agree to rounding error.
    outputs : list of str, optional
        Limits the work to these of the diagram's outputs. By default all are computed.
    probes : list of str
        Wires to add to the results, by path: ``"innovation"``, ``"filter.gains.K"``, ``"ladder[2].improved"``, or
        ``"ladder.improved"`` for all stages at once.
    precision : {"double", "float", "fixed32", "fixed16"}
        The arithmetic, which is that of the exported C. Inputs and results are still arrays of float64. Fixed point
        needs a piecewise-linear diagram, and gives a smoother's estimate ``x`` unless ``outputs`` is given.
    ranges : mapping of str to number or array, optional
        For fixed point, the largest size of each input, and of any wire that nothing else bounds.
    wide : list of str or bool, optional
        In ``fixed16``, blocks that compute in 32 bits, besides those of slow loops. True is all, and False none at all.
    fraction_bits : mapping of str to int or array, optional
        In fixed point, the bits after the binary point of some inputs and outputs, as a converter has them.

    Examples
    --------
    >>> blocks = {"total": "x + before", "before": {"type": "delay", "in": "total"}}
    >>> adder = lf.Diagram(inputs={"x": 1}, blocks=blocks, outputs={"y": "total"})
    >>> sim = lf.Simulation(adder)
    >>> sim.run(x=[1, 2, 3])["y"].tolist()
    [[1.0], [3.0], [6.0]]
    >>> sim.step(x=4)["y"].tolist()
    [10.0]
    """

    def __init__(
        self,
        diagram: Diagram,
        backend: str = "compiled",
        *,
        outputs: Iterable[str] | None = None,
        probes: Iterable[str] = (),
        precision: str = "double",
        ranges: Ranges = None,
        wide: Wide = None,
        fraction_bits: Points = None,
    ) -> None:
        scaling = Scaling.of(precision, ranges, wide, fraction_bits)
        self._wanted = (
            default_outputs(diagram, precision) if outputs is None else listed_names(outputs),
            listed_names(probes),
        )
        self._arithmetic = (precision, ranges, None if wide is None else scaling.wide, fraction_bits)
        self._engine, self._watch = engine_and_watch(diagram, backend, *self._wanted, precision, scaling)
        self._program = self._engine.program
        self._space = self._engine.workspace()
        self._stepper: Stepper | None = None
        self.diagram, self.backend = diagram, backend

    def __getstate__(self) -> tuple[object, ...]:
        return self.diagram, self.backend, self._wanted, self.snapshot(), *self._arithmetic

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        """A copy has a state of its own, and machine code for the processor that it finds itself on."""
        diagram, backend, (outputs, probes), snapshot, *arithmetic = state
        # One that was pickled with fewer options had no wide block.
        options: dict[str, Any] = {"wide": False}
        options |= dict(zip(("precision", "ranges", "wide", "fraction_bits"), arithmetic, strict=False))
        Simulation.__init__(self, diagram, backend, outputs=outputs, probes=probes, **options)
        self.restore(snapshot)

    @property
    def steps_taken(self) -> int:
        """The number of steps since the start or the last ``reset``."""
        return int(self._space.state[0])

    def _check_names(self, given: Mapping[str, object]) -> None:
        known = self._program.inputs
        for name in given:
            if name not in known:
                raise DataError(f"the diagram has no input {name!r}.{suggest(name, known)}")
        for name in known:
            if name not in given and name not in self._program.feeds:
                raise DataError(f"the diagram's input {name!r} was not given")

    def step(self, /, **inputs: object) -> dict[str, Array]:
        """Take one step.

        Parameters
        ----------
        **inputs : array_like
            Each input by name, of shape (rows,) or (rows, columns). NaN or None marks what is missing.

        Returns
        -------
        dict of str to ndarray
            Each output and probe, of shape (rows,) or (rows, columns).
        """
        self._check_names(inputs)
        stepper = self._stepper = self._stepper or Stepper(self._engine, self._space)
        for name, buffer in stepper.inputs.items():
            given = inputs[name] if name in inputs else self._engine.feed(name, self.steps_taken, 1)[0]
            buffer[:] = one_step(name, given, self._program.inputs[name].shape)
        if self._watch:
            self._watch.step(stepper)
        else:
            stepper.step()
        outputs = self._program.outputs
        return {
            name: published(stepper.results[span].reshape(outputs[name].shape).copy())
            for name, span in stepper.spans.items()
        }

    def run(self, steps: int | None = None, /, **inputs: object) -> dict[str, Array]:
        """Take a step for each row of the inputs.

        It goes on from the current state, except that a diagram with a backward pass always starts afresh. If it
        raises an error, the state is as it was before.

        Parameters
        ----------
        steps : int, optional
            How many steps to take. Only a diagram without inputs needs it.
        **inputs : array_like
            Each input by name, of shape (steps, rows) or (steps, rows, columns). NaN or None marks what is missing.

        Returns
        -------
        dict of str to ndarray
            Each output and probe, of shape (steps, rows) or (steps, rows, columns).
        """
        asked = steps if "steps" in self._program.inputs else inputs.pop("steps", steps)
        self._check_names(inputs)
        arrays = {name: many_steps(name, given, self._program.inputs[name].shape) for name, given in inputs.items()}
        count = _count(asked, arrays)
        before = self._space.state.copy()
        if isinstance(self._watch, FixedRun):
            self._watch.warned.clear()
        try:
            if len(self._program.passes) > 1:
                self.reset()
            results = (self._watch or self._engine).run(self._space, arrays, count)
            unique: dict[int, str] = {}
            return {
                name: published(array if unique.setdefault(id(array), name) == name else array.copy())
                for name, array in results.items()
            }
        except BaseException:
            self._space.state[:] = before
            if self._watch:
                self._watch.start_afresh(self._space)
            raise

    def plot(
        self, results: Mapping[str, ArrayLike], path: FilePath | None = None, *, t: ArrayLike | None = None
    ) -> "Figure":
        """Draw results against time, with a panel for each, and return the Matplotlib figure.

        Parameters
        ----------
        results : mapping of str to array_like
            What ``run`` returned, or some of it, or with further arrays that have time first, such as the inputs.
        path : str or path, optional
            Where to save the figure, as ``.png``, ``.svg`` or ``.pdf``.
        t : array_like of shape (steps,), optional
            The time of each row. By default the rows are the steps from zero, ``time_step`` apart.
        """
        from .plots import plot_signals

        return plot_signals(results, self.diagram.netlist.time_step, t, path, self.diagram.title)

    def reset(self) -> None:
        """Return to step zero and the initial state."""
        self._space.state[:] = self._program.initial_state()
        self._space.watch, self._stepper = Watch.ANYTHING, None
        if self._watch:
            self._watch.reset(self._space)

    def snapshot(self) -> Snapshot:
        """A copy of the present state, as a ``Snapshot`` that ``restore`` takes."""
        return take_snapshot(self._program, self._space.state)

    def restore(self, snapshot: Snapshot | FilePath) -> None:
        """Return to an earlier state.

        Parameters
        ----------
        snapshot : Snapshot or path
            What ``snapshot`` returned, or a file that ``save`` wrote for the same diagram and params.
        """
        self._space.watch, self._stepper = Watch.ANYTHING, None
        if isinstance(snapshot, str | os.PathLike):
            self._restore_file(snapshot)
        else:
            restore_snapshot(self._program, self._space.state, snapshot)
        if self._watch:
            self._watch.start_afresh(self._space)

    def _restore_file(self, path: FilePath) -> None:
        saved = read_checkpoint(path, "Simulation")
        with using(path):
            name, params = self.diagram.name, self.diagram.spec.params
            choices = saved_choices(name, params, saved.under("states/"), self.snapshot().states)
            resumed = self._with_params(choices) if choices else self
            resumed._resume(saved)
        self.diagram, self._engine, self._watch = resumed.diagram, resumed._engine, resumed._watch
        self._program, self._space = resumed._program, resumed._space

    def _with_params(self, params: Mapping[str, int]) -> "Simulation":
        (outputs, probes), (precision, ranges, wide, bits) = self._wanted, self._arithmetic
        return Simulation(
            self.diagram.with_params(None, **params), self.backend, outputs=outputs, probes=probes,
            precision=precision, ranges=ranges, wide=wide, fraction_bits=bits,
        )  # fmt: skip

    def _resume(self, saved: Checkpoint) -> None:
        identity = self._identity()
        if saved.identity.get("diagram or model") in released_fingerprints(self.diagram):
            del identity["diagram or model"]
        saved.require(identity)
        fresh = take_snapshot(self._program, self._program.initial_state()).states
        states = with_scout(upgraded(saved.under("states/"), fresh), fresh, self._engine)
        if isinstance(self._watch, FixedRun):
            states = self._watch.rescaled(states, saved.notes.get("exponents"))
        restore_snapshot(self._program, self._space.state, Snapshot(saved.notes["step"], states))

    def save(self, path: FilePath) -> None:
        """Write the state to a checkpoint file, which ``restore`` reads.

        Parameters
        ----------
        path : str or path
            The file. It replaces any earlier one atomically.
        """
        snapshot = self.snapshot()
        states = {f"states/{name}": state for name, state in snapshot.states.items()}
        words = {"exponents": self._watch.exponents()} if isinstance(self._watch, FixedRun) else {}
        Checkpoint("Simulation", self._identity(), {"step": snapshot.step, **words}, states).write(path)

    def _identity(self) -> dict[str, str]:
        words = self._watch.identity() if isinstance(self._watch, FixedRun) else {}
        return {"diagram or model": fingerprint(self.diagram.spec), **words}


def _count(steps: object, arrays: Mapping[str, Array]) -> int:
    lengths = {f"{name} has {len(array)} rows": len(array) for name, array in arrays.items()}
    if steps is not None:
        if not isinstance(steps, int | np.integer) or steps < 0:
            raise DataError("steps must be a whole number, zero or more; inputs are given by name, as in run(z=z)")
        lengths[f"steps is {steps}"] = int(steps)
    if not lengths:
        raise DataError("the diagram has no inputs, so give the number of steps, as in run(100)")
    if len(set(lengths.values())) > 1:
        raise DataError(f"the lengths differ: {', '.join(lengths)}")
    return next(iter(lengths.values()))
