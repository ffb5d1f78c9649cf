"""The names that a user's scaling gives: checked against the diagram, and kept in its program."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from lagflow.graphs import Diagram
from lagflow.runtime.diagram_programs import check_diagram, probed_netlist, wanted_results
from lagflow.runtime.program import Program
from lagflow.runtime.scheduler import schedule
from lagflow.support.errors import DataError, suggest
from lagflow.support.messages import option

from .formats import Scaling


def is_within(path: str, name: str) -> bool:
    """Whether a block is the one so named, or a part of it."""
    return path == name or path.startswith((f"{name}.", f"{name}["))


def _refuse_others(what: str, names: Collection[object], known: Collection[str], kind: str) -> None:
    for name in names:
        if name not in known:
            raise DataError(f"{what}: the diagram has no {kind} {name!r}.{suggest(str(name), known)}")


def named_wires(diagram: Diagram, scaling: Scaling) -> list[str]:
    """Those that have a range, besides the inputs and the states. It refuses any name that stands for nothing."""
    spec = diagram.spec
    ports = {*spec.inputs, *spec.outputs}
    _refuse_others(option("fraction_bits"), scaling.fraction_bits, ports, "input or output")
    if isinstance(scaling.wide, tuple) and scaling.wide:
        paths = {node.path for node in diagram.netlist.nodes if node.block}
        absent = [name for name in scaling.wide if not any(is_within(path, name) for path in paths)]
        _refuse_others(option("wide"), absent, paths, "block")
    for name in scaling.ranges:
        if name not in ports and re.split(r"[.:\[]", str(name))[0] not in spec.blocks:
            hint = suggest(str(name), {*ports, *spec.blocks})
            raise DataError(f"ranges: the diagram has no input {name!r}, and no such wire.{hint}")
    return [name for name in scaling.ranges if name not in spec.inputs and not is_state(name)]


def is_state(name: str) -> bool:
    """Whether it has the form ``block:state``."""
    return ":" in re.sub(r"\[.*?\]", "", name)


def program_to_scale(
    diagram: Diagram, scaling: Scaling, outputs: Iterable[str] | None = None, probes: Sequence[str] = ()
) -> Program:
    """A diagram's program, which knows the wires that have a range."""
    check_diagram(diagram)
    wires = named_wires(diagram, scaling)
    inner = [name for name in wires if name not in diagram.spec.outputs and name not in probes]
    netlist = probed_netlist(diagram, [*probes, *inner])
    results = {
        name: bound for name, bound in wanted_results(diagram.spec, netlist, outputs).items() if name not in inner
    }
    bounds = netlist.probes | netlist.outputs
    program = schedule(netlist, results | {f"range of {name}": bounds[name] for name in wires})
    values = program.outputs
    return replace(
        program,
        outputs={name: values[name] for name in results},
        wires={name: values[f"range of {name}"] for name in wires},
    )
