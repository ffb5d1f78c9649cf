"""The program for the outputs and probes that are asked of a diagram."""

from collections.abc import Iterable

from lagflow.graphs import Diagram
from lagflow.graphs.flatten import flatten
from lagflow.graphs.netlist import Bound, Netlist
from lagflow.graphs.schema import Spec
from lagflow.support.errors import DataError, DiagramError, suggest

from .program import Program
from .scheduler import schedule


def listed_names(given: Iterable[str]) -> list[str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        raise DataError(f"outputs and probes are lists of names, but this is {given!r}")
    return names


def check_diagram(diagram: Diagram) -> None:
    if not isinstance(diagram, Diagram):
        raise DiagramError(f"expected a Diagram, but got {type(diagram).__name__}; lagflow.load reads a name or a file")


def wanted_results(spec: Spec, netlist: Netlist, outputs: Iterable[str] | None) -> dict[str, Bound]:
    names = list(netlist.outputs) if outputs is None else listed_names(outputs)
    for name in names:
        if name not in netlist.outputs:
            raise DiagramError(f"the diagram has no output {name!r}.{suggest(name, netlist.outputs)}")
        if name in netlist.probes and spec.outputs[name] != name:
            raise DiagramError(f"{name!r} is both an output and a wire; probe it as '({name})'")
    return {name: netlist.outputs[name] for name in names} | netlist.probes


def probed_netlist(diagram: Diagram, probes: Iterable[str]) -> Netlist:
    check_diagram(diagram)
    probes = listed_names(probes)
    return flatten(diagram.spec, probes=probes) if probes else diagram.netlist


def program_of(spec: Spec, netlist: Netlist, outputs: Iterable[str] | None = None) -> Program:
    """The program that gives some of a netlist's outputs (by default all), and its probes."""
    return schedule(netlist, wanted_results(spec, netlist, outputs))


def program_for(diagram: Diagram, outputs: Iterable[str] | None = None, probes: Iterable[str] = ()) -> Program:
    """A diagram's program, with its numbers as plain constants."""
    netlist = probed_netlist(diagram, probes)
    return program_of(diagram.spec, netlist, outputs)
