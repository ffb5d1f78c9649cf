"""The engine that suits a diagram's precision and its kind of time."""

from lagflow.blocks.symbolic.tunables import Tunables
from lagflow.graphs import Diagram
from lagflow.graphs.flatten import flatten
from lagflow.graphs.templates import with_tunables

from .diagram_programs import check_diagram, probed_netlist, program_for, program_of, wanted_results
from .engine import Engine
from .engine_cache import engine_for
from .error_watch import ErrorWatch
from .precision import in_precision
from .precision.fixed_point_runs import FixedRun
from .precision.formats import WORD_BITS, Scaling
from .precision.named_wires import program_to_scale
from .program import Program


def engine_and_watch(
    diagram: Diagram, backend: str, outputs: list[str] | None, probes: list[str], precision: str, scaling: Scaling
) -> tuple[Engine, ErrorWatch | FixedRun | None]:
    """What runs a diagram and, in continuous time or in fixed point, the watch through which to run it."""
    check_diagram(diagram)
    if precision in WORD_BITS:
        run = FixedRun(program_to_scale(diagram, scaling, outputs, probes), precision, scaling, backend)
        return run.engine, run
    if precision != "double":
        return Engine(in_precision(program_for(diagram, outputs, probes), precision, scaling), backend), None
    if diagram._tuning.template.netlist.time_step is None:  # Its own netlist would be flattened anew for new numbers.
        return _shared_engine(diagram, backend, outputs, probes), None
    netlist = probed_netlist(diagram, probes)
    watch = ErrorWatch(netlist, wanted_results(diagram.spec, netlist, outputs), backend)
    return watch.engine, watch


def _shared_engine(diagram: Diagram, backend: str, outputs: list[str] | None, probes: list[str]) -> Engine:
    """One that is shared with the diagram's copies that have other numbers, as far as they allow."""
    structure, numbers, template, is_own = diagram._tuning
    if not numbers:
        return Engine(program_for(diagram, outputs, probes), backend)

    def trace() -> tuple[Program, Tunables]:
        netlist, tunables = template.netlist, template.tunables
        if probes or not is_own:
            tunables = Tunables(numbers)
            netlist = flatten(with_tunables(diagram.spec, tunables), probes=probes)
        return program_of(diagram.spec, netlist, outputs), tunables

    return engine_for((structure, None if outputs is None else tuple(outputs), tuple(probes)), numbers, backend, trace)
