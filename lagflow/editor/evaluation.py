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
from typing import Any, TypeVar
from xml.etree import ElementTree

from lagflow.analysis import StabilityReport, stability
from lagflow.analysis.c_export import export_c
from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram
from lagflow.graphs.diagram import set_params
from lagflow.graphs.rendering import render
from lagflow.graphs.schema import Spec
from lagflow.graphs.subdiagrams import defaults
from lagflow.runtime import Simulation
from lagflow.support.errors import DataError, LagflowError, LagflowWarning
from lagflow.support.yaml_documents import Document
from lagflow.tables import Table
from lagflow.tables.read_table import read_table

from . import simulation_inputs
from .palette import palette
from .playback import Playback
from .requests import Design, Download, Drawing, Frame, Request
from .sliders import sliders, whole_numbers
from .text_edits import line_of
from .workspace import Stamp, Workspace, stamp

MOST_ENTRIES = 16
"""Of one wire, that are sent to the page."""
_SVG = "{http://www.w3.org/2000/svg}"

Answer = dict[str, Any]
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Parsed:
    document: Document
    spec: Spec
    files: dict[Path, Stamp]


class Evaluator:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self._kept: dict[str, tuple[Any, Any, list[warnings.WarningMessage]]] = {}

    def answer(self, action: str, request: Request) -> Answer:
        """The result of an action with its ``warnings``, or an ``error`` with its ``line``."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", LagflowWarning)
            try:
                answer: Answer = getattr(self, action)(request)
            except LagflowError as error:
                return {"error": self._local(str(error)), "line": self._line(str(error))}
        return answer | {"warnings": list(dict.fromkeys(self._local(str(each.message)) for each in caught))}

    def _local(self, message: str) -> str:
        return message.replace(str(self.workspace.path.parent / "_")[:-1], "")

    def _line(self, message: str) -> int | None:
        if place := re.search(rf"{re.escape(str(self.workspace.path))}:(\d+)", message):
            return int(place[1])
        block = re.search(r"(?:block|param) '([^']+)'", message)
        if block and "document" in self._kept:
            document = self._kept["document"][1]
            return line_of(document, block[1]) or document.lines.get(("params", block[1]))
        return None

    def _keep(self, stage: str, key: Any, make: Callable[[], Result]) -> Result:
        """What ``make`` gives, with its warnings, unless the stage's last key was the same."""
        if stage not in self._kept or self._kept[stage][0] != key:
            with warnings.catch_warnings(record=True) as caught:
                self._kept[stage] = key, make(), caught
        result: Result = self._kept[stage][1]
        for each in self._kept[stage][2]:
            warnings.warn(each.message, stacklevel=1)
        return result

    def _parsed(self, text: str) -> Parsed:
        def parse() -> Parsed:
            spec, files = self.workspace.specification(document)
            return Parsed(document, spec, {path: stamp(path) for path in files})

        document = self._keep("document", text, lambda: self.workspace.parse(text))
        parsed = self._keep("spec", text, parse)
        if any(stamp(path) != then for path, then in parsed.files.items()):
            del self._kept["spec"]
        return self._keep("spec", text, parse)

    def _model(self, name: str) -> Any:
        return self._keep("model", (name, self.workspace.model_stamp(name)), lambda: self.workspace.model(name))

    def _diagram(self, design: Design) -> tuple[Diagram, Any]:
        """The diagram, and a key that changes when it does."""
        parsed, model = self._parsed(design.text), self._model(design.model)
        known = defaults(parsed.spec)
        params = self.workspace.params | {name: value for name, value in design.settings.items() if name in known}
        key = (parsed, self._kept["model"][0], repr(design.settings))
        name = self.workspace.path.stem
        return self._keep("diagram", key, lambda: Diagram.from_spec(set_params(parsed.spec, model, params), name)), key

    def _report(self, design: Design) -> StabilityReport:
        diagram, key = self._diagram(design)
        arithmetic = _arithmetic(diagram, design)
        return self._keep("report", (key, arithmetic), lambda: stability(diagram, **arithmetic))

    def choices(self, _: Request) -> Answer:
        return {"models": self.workspace.model_names(), "files": list(self.workspace.tables()), "palette": palette()}

    def check(self, design: Design) -> Answer:
        """The verdict, the poles and the sliders. A diagram that loads is answered even if it cannot be judged."""
        diagram, parsed, model = self._diagram(design)[0], self._parsed(design.text), self._model(design.model)
        own = list(parsed.spec.params)
        whole = self._keep("whole", (parsed, design.model), lambda: whole_numbers(diagram, own))
        given = {*self.workspace.params, *(model.params() if model else ())}
        answer = {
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
        return self._keep("table", (path, stamp(path)), lambda: read_table(path, **options))

    def simulate(self, frame: Frame) -> Answer:
        """The values on the wires after so many steps, and the traces of the sweep that the last step is in."""
        (diagram, key), source, window = self._diagram(frame.design), frame.source, frame.window
        # An output is probed by its expression, since a wire may have the same name.
        outputs = {name: diagram.spec.outputs[name] for name in frame.outputs if name in diagram.outputs}
        probes = sorted({*frame.wires, *frame.scope, *outputs.values()})
        table, answer = self._table(source.file) if source.kind == "file" else None, {}
        columns = []
        if table is not None:
            model = self._model(frame.design.model)
            measured = (model.measurements if model else None) or ()
            columns = simulation_inputs.choose_columns(diagram, table, source.columns, measured)
            answer = {
                "entries": simulation_inputs.input_entries(diagram),
                "columns": columns,
                "names": list(table.names),
            }

        def rows() -> Iterator[simulation_inputs.Rows]:
            # A backward pass needs the whole record at once.
            is_whole = bool(diagram.netlist.backward)
            if table is not None:
                return simulation_inputs.from_table(diagram, table, columns, max(len(table), 1) if is_whole else window)
            if source.kind == "model":
                endless = simulation_inputs.from_signal_model(diagram, source.seed, window)
            else:
                endless = simulation_inputs.from_test_signal(diagram, source.kind, source.seed, window)
            return itertools.islice(endless, 1 if is_whole else None)

        arithmetic = _arithmetic(diagram, frame.design)
        program = (key, probes, arithmetic)
        compile_ = functools.partial(Simulation, diagram, outputs=[], probes=probes, **arithmetic)
        simulation = self._keep("simulation", program, compile_)
        run = (simulation, source.kind, source.seed, table, columns, window)
        sweep = self._keep("playback", run, lambda: Playback(simulation, rows, window)).sweep(frame.steps)

        steps, traces = min(frame.steps, sweep.stop), []
        for kind, name, probe in [
            *(("wire", name, name) for name in frame.scope),
            *(("output", name, probe) for name, probe in outputs.items()),
        ]:
            if probe in sweep.values:
                traces.append(_trace(kind, name, sweep.values[probe]))
        if sweep.truth is not None:
            lag = simulation_inputs.estimate_lag(diagram)
            traces.append(_trace("truth", "true x", sweep.truth, f"(k−{lag})" if lag else ""))
        now = {name: sweep.values[name][steps - 1 - sweep.start] for name in frame.wires if steps}
        values = [
            (name, {"shape": value.shape, "entries": _plain(value.ravel()[:MOST_ENTRIES])})
            for name, value in now.items()
        ]
        stopped = self._local(sweep.error)
        return answer | {"steps": steps, "start": sweep.start, "values": values, "traces": traces, "stopped": stopped}


def _arithmetic(diagram: Diagram, design: Design) -> dict[str, Any]:
    if design.precision == "double":
        return {}
    ranges = dict.fromkeys(diagram.inputs, design.input_range) if design.precision.startswith("fixed") else None
    return {"precision": design.precision, "ranges": ranges}


def _trace(kind: str, name: str, rows: Array, time: str = "") -> Answer:
    names = simulation_inputs.entry_names(name, rows.shape[1:])[:MOST_ENTRIES]
    columns = rows.reshape(len(rows), math.prod(rows.shape[1:])).T
    return {"kind": kind, "name": name, "lines": [(entry + time, _plain(columns[i])) for i, entry in enumerate(names)]}


def _plain(numbers: Array) -> list[float | str]:
    """JSON has no NaN or infinity."""
    return [number if math.isfinite(number) else str(number) for number in numbers.tolist()]
