"""A diagram with signals added to some of its wires, and others read out."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from lagflow.blocks.symbolic.values import Value, apply, symbol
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
    name, shape = f"({wire})", netlist.values[wire].shape
    if name in netlist.inputs:
        return name
    node = netlist.inputs[name] = Node(name, "input", shape=shape)
    netlist.values[Wire(node)] = symbol(shape)

    def plus(value: Value, added: Value) -> Value:
        return apply("add", shape, value, added)  # Unsimplified, so that the place can be found again.

    def reading(bound: Bound) -> Bound:
        if bound.wire == wire:
            return Bound(function=plus, args=(bound, Bound(wire=Wire(node))))
        return replace(bound, args=tuple(map(reading, bound.args))) if wire in bound.wires else bound

    for each in netlist.nodes:
        each.ports = {port: reading(bound) for port, bound in each.ports.items()}
    netlist.outputs = {output: reading(bound) for output, bound in netlist.outputs.items()}
    netlist.nodes.append(node)
    return name
