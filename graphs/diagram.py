"""The public face of a diagram: build, load, inspect, vary and save it."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from lagflow.blocks.base import as_term
from lagflow.blocks.symbolic.operations import Shape
from lagflow.support.errors import DiagramError, suggest
from lagflow.support.locks import cached_property
from lagflow.support.messages import warn
from lagflow.support.yaml_documents import Document, check_format, located, write_document

from .diagram_files import Embedder, find
from .flatten import flatten
from .from_system import system_diagram
from .netlist import Netlist
from .schema import FORMAT, Spec, dump, validate
from .subdiagrams import defaults
from .templates import Tuning, tuning_of

if TYPE_CHECKING:
    import networkx as nx


@runtime_checkable
class HasParams(Protocol):
    """A model, as a diagram sees it."""

    def params(self) -> Mapping[str, object]: ...


class Diagram:
    """An immutable block diagram, checked when it is made.

    Parameters
    ----------
    **keys
        The keys of a diagram file: ``inputs`` (the width of each), ``blocks``, ``outputs`` (the wire behind each),
        ``params``, ``title`` and so on. A block is a mapping as in a file, an expression, or an object such as
        ``Gain(source="z", gain=2)``.

    Examples
    --------
    >>> blocks = {"total": "x + before", "before": {"type": "delay", "in": "total"}}
    >>> adder = lf.Diagram(inputs={"x": 1}, blocks=blocks, outputs={"y": "total"})
    >>> adder.inputs, adder.outputs
    ({'x': (1, 1)}, {'y': (1, 1)})
    """

    spec: Spec
    _tuning: Tuning
    name: str
    """The shipped name or the file's name, if it was loaded."""

    def __init__(self, **keys: object) -> None:
        self._set(_from_data({"format": FORMAT, **keys}), "")

    def _set(self, spec: Spec, name: str) -> None:
        # As in a frozen dataclass, whose own __setattr__ refuses.
        object.__setattr__(self, "spec", spec)
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "_tuning", tuning_of(spec))

    @cached_property
    def netlist(self) -> Netlist:
        """Its blocks and wires, with sub-diagrams expanded and every param a plain constant."""
        return flatten(self.spec) if self._tuning.numbers else self._tuning.template.netlist

    @classmethod
    def from_spec(cls, spec: Spec, name: str = "") -> Diagram:
        """From a file's contents that are already validated.

        Parameters
        ----------
        spec : Spec
            Such as the ``spec`` of another diagram.
        name : str
            What messages call it.
        """
        diagram = cls.__new__(cls)
        diagram._set(spec, name)
        return diagram

    @classmethod
    def from_dict(cls, data: Mapping[str, object]) -> Diagram:
        """From the contents of a diagram file.

        Parameters
        ----------
        data : mapping
            The file's keys, ``format`` included, as ``to_dict`` gives them.
        """
        return cls.from_spec(_from_data(data))

    @classmethod
    def from_system(cls, system: object, *, time_step: float | None = None) -> Diagram:
        """A diagram with the input ``u`` and the output ``y`` that runs a system of SciPy or python-control.

        Parameters
        ----------
        system : scipy.signal.lti, scipy.signal.dlti, control.TransferFunction or control.StateSpace
            A discrete system takes one step for each of its samples. One of python-control with ``dt=None`` is
            continuous if ``time_step`` is given, and otherwise discrete, with a warning.
        time_step : float, optional
            The step of integration for a continuous system, which becomes the param ``time_step``. By default it is a
            power of ten that is short beside the fastest pole.

        Examples
        --------
        >>> from scipy import signal
        >>> diagram = lf.Diagram.from_system(signal.dlti([1], [1, -0.5]))
        >>> lf.Simulation(diagram).run(u=[8, 0, 0, 0])["y"].T
        array([[0., 8., 4., 2.]])
        """
        return cls(**system_diagram(system, time_step))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Diagram is immutable; with_params makes a changed copy")

    def __reduce__(self) -> tuple[Callable[[Spec, str], Diagram], tuple[Spec, str]]:
        return Diagram.from_spec, (self.spec, self.name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Diagram) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.title, frozenset(self.spec.blocks)))

    def __repr__(self) -> str:
        return f"<Diagram {self.name or self.title!r}: {', '.join(self.inputs)} -> {', '.join(self.outputs)}>"

    def _repr_svg_(self) -> str | None:
        from .drawing import notebook_svg

        return notebook_svg(self.spec, self.netlist)

    @property
    def title(self) -> str:
        """The title in its file, or an empty string."""
        return self.spec.title

    @property
    def params(self) -> dict[str, Any]:
        """Every param, as it was written or set."""
        return {name: _detached(value) for name, value in defaults(self.spec).items()}

    @property
    def inputs(self) -> dict[str, Shape]:
        """The shape of each input that a run must be given."""
        nodes = self._tuning.template.netlist.inputs
        return {name: nodes[name].shape or (1, 1) for name in self.spec.inputs if name in nodes}

    @property
    def outputs(self) -> dict[str, Shape]:
        """The shape of each output, as (rows, columns)."""
        netlist = self._tuning.template.netlist
        return {name: netlist.shape(bound) for name, bound in netlist.outputs.items()}

    @cached_property
    def graph(self) -> nx.MultiDiGraph[str]:
        """A frozen graph of the inputs and blocks by path, sub-diagrams expanded and each repeat drawn once.

        A node has its ``type``. An edge has the ``output`` it leaves and the ``port`` it enters, its ``shape``, and
        the ``role`` of that port: ``signal``, or ``operand`` for a gain that a signal drives.
        """
        import networkx as nx

        graph: nx.MultiDiGraph[str] = nx.MultiDiGraph()
        for node in self.netlist.nodes:
            graph.add_node(node.path, type=node.block.type if node.block else node.kind, in_gains=node.in_gains)
            for port, bound in node.ports.items():
                for wire in bound.wires:
                    shape = self.netlist.values[wire].shape
                    graph.add_edge(
                        wire.node.path, node.path, output=wire.port, port=port, shape=shape, role=node.role(port)
                    )
        nx.freeze(graph)
        return graph

    def with_params(self, model: HasParams | None = None, **params: object) -> Diagram:
        """A copy with other params.

        Parameters
        ----------
        model : Model, optional
            Sets those of its matrices that the diagram has a param for. Any kind of model will do.
        **params
            Params by name: a number, a matrix, an array of shape (steps, rows, columns) for one that varies in time,
            or an expression. They take precedence over the model's.

        Returns
        -------
        Diagram
            The same blocks, checked again with the new params.
        """
        return Diagram.from_spec(set_params(self.spec, model, params), self.name)

    def to_dict(self) -> dict[str, Any]:
        """The contents of its file, with its params as they are set and the user's sub-diagrams written in."""
        return dict(dump(self.spec))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained file.

        Parameters
        ----------
        path : str or path
            JSON if the name ends in ``.json``, otherwise YAML.
        """
        _refuse_functions(data := self.to_dict())
        write_document(Path(path), data)


def _refuse_functions(data: Mapping[str, object]) -> None:
    for name, value in data.items():
        if callable(value):
            raise DiagramError(f"param {name!r} is a Python function, which a diagram file cannot hold")
        if isinstance(value, Mapping):
            _refuse_functions(value)


def _detached(param: object) -> object:
    """A param through which the diagram cannot be changed. Pickling leaves arrays writeable."""
    if isinstance(param, np.ndarray):
        return as_term(param)
    return copy.deepcopy(param) if isinstance(param, Spec) else param


def _from_data(data: Mapping[str, object]) -> Spec:
    document = Document(dict(data) if isinstance(data, Mapping) else data)
    check_format(document, FORMAT, "diagram", DiagramError)
    spec: Spec = Embedder().embed(validate(document), Path())
    return spec


def _params_of(model: HasParams | None) -> Mapping[str, object]:
    if model is None:
        return {}
    if not isinstance(model, HasParams):
        raise DiagramError(f"model must be a Model, but it is a {type(model).__name__}; load_model reads a file")
    return model.params()


def set_params(spec: Spec, model: HasParams | None, params: Mapping[str, object]) -> Spec:
    return _with_params(spec, _params_of(model), params)


def _with_params(spec: Spec, offered: Mapping[str, object], params: Mapping[str, object]) -> Spec:
    """Of what a model has ``offered``, a diagram takes what it has params for."""
    known = defaults(spec)
    # The whole interval, as smooth spells it. A diagram that runs backwards makes no use of its lag.
    params = {name: value for name, value in params.items() if not (name == "lag" and value is None)}
    for name in params:
        if name not in known:
            raise DiagramError(
                located(spec.place("params"), f"the diagram has no param {name!r}.{suggest(name, known)}")
            )
    params = {name: value for name, value in offered.items() if name in known} | params
    if not params:
        return spec
    checked = _from_data({"format": FORMAT, "params": params}).params
    return spec.model_copy(update={"params": spec.params | checked})


@lru_cache(64)
def _stem(path: str) -> str:
    return Path(path).stem


def specification(source: str | os.PathLike[str] | Diagram) -> tuple[Spec, str]:
    """What a shipped name, a path or a diagram holds, and its name."""
    if isinstance(source, Diagram):
        return source.spec, source.name or source.title
    if not isinstance(source, str | os.PathLike):
        raise DiagramError(f"a diagram is given by a shipped name, a path or a Diagram, but this is {source!r}")
    return find(source if isinstance(source, str) else Path(source)), _stem(os.fspath(source))


def load(source: str | os.PathLike[str] | Diagram, /, model: HasParams | None = None, **params: object) -> Diagram:
    """Read a shipped diagram, or a file of your own.

    Parameters
    ----------
    source : str, path or Diagram
        A shipped name (``lagflow list`` shows them), a YAML or JSON file, or a diagram to copy.
    model : Model, optional
        Sets those of its matrices that the diagram has a param for. Any kind of model will do.
    **params
        Params by name: a number, a matrix, an array of shape (steps, rows, columns) for one that varies in time,
        or an expression. They take precedence over the model's.

    Returns
    -------
    Diagram
        With its params set, and every file that it uses read into it.

    Examples
    --------
    >>> model = lf.Model(A=[[1, 1], [0, 1]], H=[[1, 0]], Q=0.01, R=4, P0=10)
    >>> lf.load("innovation_ladder", model=model, lag=5).outputs["x"]
    (2, 1)
    """
    spec, name = specification(source)
    offered = _params_of(model)
    if "feedthrough" in offered and "z" in spec.inputs and "feedthrough" not in defaults(spec):
        warn(f"{name} has no path for the model's D, so its input z must be the measurement less D u")
    return Diagram.from_spec(_with_params(spec, offered, params), name)
