"""From a diagram as written to its netlist, ordered and with every shape known."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from lagflow.blocks.continuous import Integrator
from lagflow.blocks.symbolic.operations import Shape
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import Value
from lagflow.support.errors import DiagramError
from lagflow.support.locks import no_fork
from lagflow.support.yaml_documents import located

from .expressions import Handle
from .netlist import NeedsUnrolling, Netlist, Wire, needs
from .repeats import Chain
from .schema import Repeat, Spec, Subdiagram
from .scopes import Context, Flattening, Scope, reading
from .shape_inference import infer_shapes
from .subdiagrams import open_subdiagram, open_top

if TYPE_CHECKING:
    import networkx as nx  # It is slow to import, and a program that is taken from the disk does not need it.


def flatten(spec: Spec, *, unroll: bool = False, probes: Iterable[str] = ()) -> Netlist:
    """``unroll`` writes out every stage of every repeat. Each probe is an expression read at the top level.

    Otherwise a repeat is written out only if it has fewer than two stages or cannot be a loop: when a stage's
    number sets a count or a shape, or when its output feeds a later stage within the same step.
    """
    forced: set[str] = set()
    probes = tuple(probes)
    widths: dict[str, Shape] | None = None
    while True:
        work = Flattening(lambda path: unroll or path in forced, _composite, widths)
        try:
            netlist = _expand(work, spec, probes)
            _unroll_unsampled(netlist)
            _order(netlist)
            infer_shapes(netlist)
        except NeedsUnrolling as repeats:
            forced.update(repeats.paths)
            widths = None
        except DiagramError:
            if not work.sought:
                raise
            widths = {}  # The stages may need the links to be the plain numbers that they are written as.
        else:
            if not work.sought:
                return netlist
            widths = {node.path: netlist.values[Wire(node)].shape for node in work.sought}


def param_value(spec: Spec, name: str) -> Value:
    """One of a diagram's constant params, worked out with only the others that it reads."""
    with reading(spec.place("params", name), f"param {name!r}"):
        return open_top(Flattening(lambda _: False, _composite), spec).scope.fixed(name, name)


def _composite(scope: Scope, path: str, element: Subdiagram | Repeat, context: Context) -> Handle:
    if isinstance(element, Repeat):
        return Chain(scope, path, element, context)
    return open_subdiagram(scope, path, element, context)


def _expand(work: Flattening, spec: Spec, probes: tuple[str, ...]) -> Netlist:
    top, netlist = open_top(work, spec), work.netlist
    work.finish()
    for name in spec.outputs:
        netlist.outputs[name] = top.output(name).bound()
        netlist.assertions.append((spec.place("outputs", name), f"output {name!r}", netlist.outputs[name]))
    for text in probes:
        with reading("", "a probe"):
            netlist.probes[text] = top.scope.bind(text)
        netlist.assertions.append(("", f"probe {text!r}", netlist.probes[text]))
    work.finish()
    return netlist


def _unroll_unsampled(netlist: Netlist) -> None:
    """In continuous time, a repeat stays a loop only if its blocks all have a ``sample_time``."""
    if netlist.time_step is not None:
        unsampled = (node for node in netlist.nodes if node.block and not node.every)
        if paths := {repeat.path for node in unsampled for repeat in node.stages}:
            raise NeedsUnrolling(*paths)


def feedthrough_graph(netlist: Netlist) -> "nx.DiGraph[Wire]":
    """An edge for each wire that another needs within the same step and stage."""
    import networkx as nx

    graph: nx.DiGraph[Wire] = nx.DiGraph()
    wires = [wire for node in netlist.nodes for wire in node.wires]
    graph.add_nodes_from(wires)
    graph.add_edges_from((source, wire) for wire in wires for source in needs(wire))
    return graph


def link_stages(netlist: Netlist, graph: "nx.DiGraph[Wire]") -> None:
    """Add the edges from one stage of a loop to the next."""
    for node in netlist.nodes:
        if node.kind == "carry" and node.repeat:
            graph.add_edges_from((source, Wire(node)) for source in node.ports["next"].wires)


def _open_resets(graph: "nx.DiGraph[Wire]") -> None:
    """An integrator whose ``initial`` follows from its own port ``before`` cannot give that value at step zero."""
    for wire in graph:
        if isinstance(block := wire.node.block, Integrator) and wire.port == "before":
            sources = list(graph.predecessors(wire))
            if wire in ancestry(sources, graph.predecessors):
                wire.node.block = block.from_rest()
                wire.node._direct.clear()
                graph.remove_edges_from([(source, wire) for source in sources])


def _order(netlist: Netlist) -> None:
    with no_fork:
        import networkx as nx

    graph = feedthrough_graph(netlist)
    _open_resets(graph)
    if netlist.repeats:
        linked = graph.copy()
        link_stages(netlist, linked)
        for group in nx.strongly_connected_components(linked):
            inside = {wire.node.stages[-1] for wire in group if wire.node.stages}
            exits = [wire.node.repeat for wire in group if wire.node.kind in ("last", "stack")]
            if tangled := [repeat.path for repeat in exits if repeat in inside and repeat]:
                raise NeedsUnrolling(*tangled)
    # Strongly connected components come out with each one after all that it feeds.
    for group in reversed(list(nx.strongly_connected_components(graph))):
        wires = sorted(group, key=str) if len(group) > 1 else list(group)
        netlist.order += wires
        if len(wires) > 1 or graph.has_edge(wires[0], wires[0]):
            if not all(wire.node.solvable for wire in wires):
                raise _algebraic_loop(graph.subgraph(wires), wires[0])
            netlist.algebraic.append(wires)


def _algebraic_loop(loop: "nx.DiGraph[Wire]", start: Wire) -> DiagramError:
    import networkx as nx

    cycle = [edge[0] for edge in nx.find_cycle(loop, start)]
    others = sorted(str(wire) for wire in loop if wire not in cycle)
    shown = " -> ".join(map(str, [*cycle, cycle[0]])) + (f" (also through {', '.join(others[:20])})" if others else "")
    advice = "Put a delay in it or, if it is linear and constant, add 'algebraic_loops: solve' to the file."
    return DiagramError(located(cycle[0].node.place, f"algebraic loop: {shown}. {advice}"))
