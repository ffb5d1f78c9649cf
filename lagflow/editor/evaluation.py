"""The answers to the page's requests, as plain data. The last result of each stage is kept, and reused if it fits."""

from __future__ import annotations

import functools
import itertools
import math
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Generic, TypedDict, TypeVar
from xml.etree import ElementTree

from lagflow.analysis import StabilityReport, stability
from lagflow.blocks.symbolic.operations import Array
from lagflow.export.c_export import export_c
from lagflow.graphs import Diagram
from lagflow.graphs.diagram import set_params
from lagflow.graphs.rendering import render
from lagflow.graphs.schema import Spec
from lagflow.graphs.subdiagrams import defaults
from lagflow.models.linear import StateModel
from lagflow.runtime import Simulation
from lagflow.support.errors import DataError, LagflowError, LagflowWarning
from lagflow.support.yaml_documents import Document
from lagflow.tables import Table
from lagflow.tables.read_table import read_table

from . import simulation_inputs
from .palette import palette
from .playback import Playback, Sweep
from .requests import Answer, Design, Download, Drawing, Frame, Request
from .sliders import sliders, whole_numbers
from .text_edits import line_of
from .workspace import Stamp, Workspace, stamp

MOST_ENTRIES = 16
"""Of one wire, that are sent to the page."""
_SVG = "{http://www.w3.org/2000/svg}"

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Parsed:
    document: Document
    spec: Spec
    files: dict[Path, Stamp]


class _Stage(Generic[Result]):
    """One step of the work, which remembers its last result."""

    def __init__(self) -> None:
        self.last: tuple[object, Result, list[warnings.WarningMessage]] | None = None

    def get(self, key: object, make: Callable[[], Result]) -> Result:
        """What ``make`` gives, with its warnings, unless the last key was the same."""
        if self.last is None or self.last[0] != key:
            with warnings.catch_warnings(record=True) as caught:
                self.last = key, make(), caught
        _, result, caught = self.last
        for each in caught:
            warnings.warn(each.message, stacklevel=1)
        return result


class Evaluator:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self._documents, self._specs = _Stage[Document](), _Stage[Parsed]()
        self._models, self._diagrams = _Stage[StateModel | None](), _Stage[Diagram]()
        self._reports, self._whole_numbers = _Stage[StabilityReport](), _Stage[set[str]]()
        self._tables, self._simulations, self._playbacks = _Stage[Table](), _Stage[Simulation](), _Stage[Playback]()

    def answer(self, request: Request) -> Answer:
        """The result of a request with its ``warnings``, or an ``error`` with its ``line``."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", LagflowWarning)
            try:
                answer = self._dispatch(request)
            except LagflowError as error:
                return {"error": self._local(str(error)), "line": self._line(str(error))}
        return answer | {"warnings": list(dict.fromkeys(self._local(str(each.message)) for each in caught))}

    def _dispatch(self, request: Request) -> Answer:
        match request:
            case Design():
                return self.check(request)
            case Download():
                return self.download(request)
            case Drawing():
                return self.draw(request)
            case Frame():
                return self.simulate(request)
        return {"models": self.workspace.model_names(), "files": list(self.workspace.tables()), "palette": palette()}

    def _local(self, message: str) -> str:
        return message.replace(str(self.workspace.path.parent / "_")[:-1], "")

    def _line(self, message: str) -> int | None:
        if place := re.search(rf"{re.escape(str(self.workspace.path))}:(\d+)", message):
            return int(place[1])
        block = re.search(r"(?:block|param) '([^']+)'", message)
        if block and self._documents.last:
            document = self._documents.last[1]
            return line_of(document, block[1]) or document.lines.get(("params", block[1]))
        return None

    def _parsed(self, text: str) -> Parsed:
        def parse() -> Parsed:
            spec, files = self.workspace.specification(document)
            return Parsed(document, spec, {path: stamp(path) for path in files})

        document = self._documents.get(text, lambda: self.workspace.parse(text))
        parsed = self._specs.get(text, parse)
        if any(stamp(path) != then for path, then in parsed.files.items()):
            self._specs.last = None
        return self._specs.get(text, parse)

    def _model(self, name: str) -> tuple[StateModel | None, object]:
        """The model, and a key that changes when it does."""
        key = (name, self.workspace.model_stamp(name))
        return self._models.get(key, lambda: self.workspace.model(name)), key

    def _diagram(self, design: Design) -> tuple[Diagram, object]:
        """The diagram, and a key that changes when it does."""
        parsed, (model, model_key) = self._parsed(design.text), self._model(design.model)
        known = defaults(parsed.spec)
        params = self.workspace.params | {name: value for name, value in design.settings.items() if name in known}
        key = (parsed, model_key, repr(design.settings))
        name = self.workspace.path.stem
        return self._diagrams.get(key, lambda: Diagram.from_spec(set_params(parsed.spec, model, params), name)), key

    def _report(self, design: Design) -> StabilityReport:
        diagram, key = self._diagram(design)
        arithmetic = _arithmetic(diagram, design)
        return self._reports.get((key, arithmetic), lambda: stability(diagram, **arithmetic))

    def check(self, design: Design) -> Answer:
        """The verdict, the poles and the sliders. A diagram that loads is answered even if it cannot be judged."""
        diagram, parsed, model = self._diagram(design)[0], self._parsed(design.text), self._model(design.model)[0]
        own = list(parsed.spec.params)
        whole = self._whole_numbers.get((parsed, design.model), lambda: whole_numbers(diagram, own))
        given = {*self.workspace.params, *(model.params() if model else ())}
        answer: Answer = {
            "sliders": sliders(diagram, own, whole, given),
            "inputs": list(diagram.inputs),
            "outputs": list(diagram.outputs),
            "continuous": diagram.netlist.time_step is not None,
            "has_signal_model": simulation_inputs.has_signal_model(diagram),
        }
        try:
            report = self._report(design)
        except LagflowError as error:
            return answer | {"verdict": "unknown", "report": self._local(str(error)), "loops": []}
        loops = [
            {"name": loop.blocks[0], "verdict": loop.verdict, "poles": loop.to_dict()["poles"]} for loop in report.loops
        ]
        return answer | {"verdict": report.verdict, "report": self._local(str(report)), "loops": loops}

    def _render(self, request: Drawing, path: Path | None = None) -> str:
        diagram = self._diagram(request.design)[0]
        try:
            report = self._report(request.design)
        except LagflowError:
            report = None  # The verdict gives the reason.
        return str(render(diagram, path, gains=request.gains, fold=request.fold, report=report))

    def draw(self, request: Drawing) -> Answer:
        svg, document = self._render(request), self._parsed(request.design.text).document
        page = ElementTree.fromstring(svg)
        blocks = [title.text or "" for title in page.iterfind(f"{_SVG}g//{_SVG}title")]
        wires = [path.attrib["data-wire"] for path in page.iterfind(".//*[@data-wire]")]
        lines = [(name, line_of(document, name)) for name in blocks]
        return {"svg": svg, "lines": lines, "wires": list(dict.fromkeys(wires))}

    def download(self, request: Download) -> Answer:
        if request.suffix == "h":
            diagram = self._diagram(request.design)[0]
            return {"text": export_c(diagram, **_arithmetic(diagram, request.design))}
        with TemporaryDirectory() as folder:
            self._render(request, path := Path(folder, f"drawing.{request.suffix}"))
            return {"text": path.read_text(encoding="utf-8")}

    def _table(self, name: str) -> Table:
        if (path := self.workspace.tables().get(name)) is None:
            raise DataError(f"there is no measurement file {name!r} beside {self.workspace.path.name}")
        options = self.workspace.reader_options if path == self.workspace.data else {}
        return self._tables.get((path, stamp(path)), lambda: read_table(path, **options))

    def simulate(self, frame: Frame) -> Answer:
        """The values on the wires after so many steps, and the traces of the sweep that the last step is in."""
        (diagram, key), source = self._diagram(frame.design), frame.source
        # An output is probed by its expression, since a wire may have the same name.
        outputs = {name: diagram.spec.outputs[name] for name in frame.outputs if name in diagram.outputs}
        probes = sorted({*frame.wires, *frame.scope, *outputs.values()})
        table, columns, answer = None, [], Answer()
        if source.kind == "file":
            table, model = self._table(source.file), self._model(frame.design.model)[0]
            measured = (model.measurements if model else None) or ()
            columns = simulation_inputs.choose_columns(diagram, table, source.columns, measured)
            answer = {
                "entries": simulation_inputs.input_entries(diagram),
                "columns": columns,
                "names": list(table.names),
            }

        arithmetic = _arithmetic(diagram, frame.design)
        compile_ = functools.partial(Simulation, diagram, outputs=[], probes=probes, **arithmetic)
        simulation = self._simulations.get((key, probes, arithmetic), compile_)
        rows = functools.partial(_input_rows, diagram, frame, table, columns)
        run = (simulation, source.kind, source.seed, table, columns, frame.window)
        sweep = self._playbacks.get(run, lambda: Playback(simulation, rows, frame.window)).sweep(frame.steps)

        steps = min(frame.steps, sweep.stop)
        return answer | {
            "steps": steps,
            "start": sweep.start,
            "values": [
                (name, _wire_value(sweep.values[name][steps - 1 - sweep.start]))
                for name in dict.fromkeys(frame.wires)
                if steps
            ],
            "traces": _traces(diagram, sweep, frame.scope, outputs),
            "stopped": self._local(sweep.error),
        }


def _input_rows(
    diagram: Diagram, frame: Frame, table: Table | None, columns: list[str]
) -> Iterator[simulation_inputs.Rows]:
    source, window = frame.source, frame.window
    is_whole = bool(diagram.netlist.backward)  # A backward pass needs the whole record at once.
    if table is not None:
        return simulation_inputs.from_table(diagram, table, columns, max(len(table), 1) if is_whole else window)
    if source.kind == "model":
        endless = simulation_inputs.from_signal_model(diagram, source.seed, window)
    else:
        endless = simulation_inputs.from_test_signal(diagram, source.kind, source.seed, window)
    return itertools.islice(endless, 1 if is_whole else None)


def _wire_value(value: Array) -> Answer:
    return {"shape": value.shape, "entries": _for_json(value.ravel()[:MOST_ENTRIES])}


def _traces(diagram: Diagram, sweep: Sweep, wires: list[str], outputs: dict[str, str]) -> list[Answer]:
    """Those of the wires, of the outputs, which are given with their probes, and of the true state if it is known."""
    traces = [_trace("wire", name, sweep.values[name]) for name in wires if name in sweep.values]
    traces += [_trace("output", name, sweep.values[probe]) for name, probe in outputs.items() if probe in sweep.values]
    if sweep.truth is not None:
        lag = simulation_inputs.estimate_lag(diagram)
        traces.append(_trace("truth", "true x", sweep.truth, f"(k−{lag})" if lag else ""))
    return traces


class _Arithmetic(TypedDict, total=False):
    precision: str
    ranges: dict[str, float] | None


def _arithmetic(diagram: Diagram, design: Design) -> _Arithmetic:
    if design.precision == "double":
        return {}
    ranges = dict.fromkeys(diagram.inputs, design.input_range) if design.precision.startswith("fixed") else None
    return {"precision": design.precision, "ranges": ranges}


def _trace(kind: str, name: str, rows: Array, time: str = "") -> Answer:
    names = simulation_inputs.entry_names(name, rows.shape[1:])[:MOST_ENTRIES]
    columns = rows.reshape(len(rows), math.prod(rows.shape[1:])).T
    return {
        "kind": kind,
        "name": name,
        "lines": [(entry + time, _for_json(columns[i])) for i, entry in enumerate(names)],
    }


def _for_json(numbers: Array) -> list[float | str]:
    """JSON has no NaN or infinity."""
    return [number if math.isfinite(number) else str(number) for number in numbers.tolist()]
