"""The names under which a folded part takes a signal in and gives it out."""

from __future__ import annotations

from collections.abc import Iterator

from lagflow.graphs.schema import Repeat
from lagflow.support.errors import DiagramError

from .hierarchy import Hierarchy, Positions, Section
from .repeat_stages import PortInput, SourceFinder


def ports(
    hierarchy: Hierarchy, finder: SourceFinder, part: Section, positions: Positions, entering: bool
) -> Iterator[tuple[str, PortInput]]:
    """Each input or each output of a part, or each link of a repeat, with what it carries."""
    holder, scope = part.holder, part.scope
    if isinstance(holder, Repeat):
        scope = (scope.parent or scope) if entering else scope
        terms = {name: link.first if entering else link.next for name, link in holder.chain.items()}
    else:
        terms = {name: name for name in holder.inputs} if entering else dict(holder.outputs)
    for name, term in terms.items():
        try:
            yield name, finder.read(hierarchy.twin(scope.bind(term)), positions)
        except DiagramError:  # It is left out, in this use of the part.
            continue
