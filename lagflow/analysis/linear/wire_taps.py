"""A diagram with signals added to some of its wires, and others read out."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from lagflow.blocks import Block, State
from lagflow.blocks.symbolic.operations import Shape
from lagflow.blocks.symbolic.values import Value, apply, symbol, zeros
from lagflow.graphs import Diagram
from lagflow.graphs.flatten import flatten
from lagflow.graphs.netlist import Bound, Netlist, Node, Wire
from lagflow.support.errors import DataError, DiagramError

Names = str | Iterable[str] | None


class Tap(NamedTuple):
    """Where a signal is put in."""

    input: str
    """The netlist's input that carries it."""
    entries: list[int]
    wire: Wire


def name_list(kind: str, given: Names, otherwise: Iterable[str]) -> list[str]:
    given = otherwise if given is None else given
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        raise DataError(f"{kind} are given by name, but this is {given!r}")
    return list(dict.fromkeys(names))


def tapped(diagram: Diagram, inputs: Sequence[str], outputs: Sequence[str]) -> tuple[Netlist, list[Tap]]:
    """A netlist of its own with these outputs, and a new input for each of ``inputs`` that is a wire.

    A wire may be named with one entry, as in ``error[0]``. All that reads it, an output too, gets the sum.
    """
    parts = [re.fullmatch(r"(.*?)(?:\[(\d+)\])?", name, re.DOTALL).groups() for name in inputs]  # type: ignore[union-attr]
    names = [*(wire for wire, _ in parts), *outputs]
    probes = [name for name in names if name not in diagram.spec.outputs]
    netlist = flatten(diagram.spec, probes=probes, unroll=any("]." in wire for wire, _ in parts))
    known = netlist.outputs | netlist.probes
    netlist.outputs, netlist.probes, taps = {name: known[name] for name in outputs}, {}, []
    for name, entry in parts:
        if (wire := known[name].wire) is None or wire.node.kind not in ("block", "input"):
            raise DiagramError(f"{name!r} is no single wire; name a block or an input, or one stage's as in a[1].b")
        size = netlist.values[wire].size
        if entry is not None and int(entry) >= size:
            raise DiagramError(f"{name!r} has {size} entries, counted from zero, so it has no entry {entry}")
        entries = list(range(size)) if entry is None else [int(entry)]
        taps.append(Tap(wire.node.path if wire.node.kind == "input" else _add_input(netlist, wire), entries, wire))
    return netlist, taps


def _add_input(netlist: Netlist, wire: Wire) -> str:
    name = f"({wire})"
    if name not in netlist.inputs:
        _add_to_readers(netlist, wire, _new_input(netlist, name, netlist.values[wire].shape))
    return name


def _new_input(netlist: Netlist, name: str, shape: Shape) -> Wire:
    node = netlist.inputs[name] = Node(name, "input", shape=shape)
    return _new_wire(netlist, node, shape)


def _new_wire(netlist: Netlist, node: Node, shape: Shape) -> Wire:
    netlist.nodes.append(node)
    netlist.values[Wire(node)] = symbol(shape)
    return Wire(node)


def _add_to_readers(netlist: Netlist, wire: Wire, added: Wire) -> None:
    def plus(value: Value, other: Value) -> Value:
        # Unsimplified, so that the place can be found again.
        return value if other.is_zero else apply("add", netlist.values[wire].shape, value, other)

    def reading(bound: Bound) -> Bound:
        if bound.wire == wire:
            return Bound(function=plus, args=(bound, Bound(wire=added)))
        return replace(bound, args=tuple(map(reading, bound.args))) if wire in bound.wires else bound

    for each in netlist.nodes:
        each.ports = {port: reading(bound) for port, bound in each.ports.items()}
    netlist.outputs = {output: reading(bound) for output, bound in netlist.outputs.items()}


class _WithinSteps(Block):
    """Its input within a step, and zero at the start, where discrete blocks read."""

    type: str = "within_steps"

    def output(self, signal: Value, boundary: Value) -> Value:
        return signal if boundary.is_zero else zeros(*signal.shape)


class _Probe(Block):
    """Its input is the rate of a state, and a trace keeps those for each stage of a step."""

    type: str = "probe"

    def states(self) -> dict[str, State]:
        return {"integral": State(zeros(1))}

    def output(self, integral: Value) -> Value:
        return integral

    def derivative(self, signal: Value) -> dict[str, Value]:
        return {"integral": signal}


def within(name: str) -> str:
    return f"(within {name})"


def add_moving_inputs(netlist: Netlist, taps: Sequence[Tap]) -> None:
    """In continuous time, give each tap a further input, `within`, by which it moves between the starts of steps."""
    for name in dict.fromkeys(tap.input for tap in taps if netlist.time_step is not None):
        wire = Wire(netlist.inputs[name])
        shape = netlist.values[wire].shape
        ports = {"in": Bound(wire=_new_input(netlist, within(name), shape))}
        node = Node(f"({within(name)})", "block", ports=ports, block=_WithinSteps(source=within(name)))
        _add_to_readers(netlist, wire, _new_wire(netlist, node, shape))


def add_probe(netlist: Netlist, output: str) -> Node:
    """A block whose one state has this output, a single number, as its rate."""
    node = Node("(probe)", "block", ports={"in": netlist.outputs[output]}, block=_Probe(source=output))
    return _new_wire(netlist, node, (1, 1)).node
