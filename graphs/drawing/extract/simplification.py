"""Last changes to a sketch, which need all its links to be known."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

from lagflow.graphs.drawing.sketch import Sketch, Symbol
from lagflow.graphs.drawing.typesetting import typeset


def simplify(sketch: Sketch, read: Collection[Symbol]) -> None:
    """``read`` has the symbols that the diagram wires to something, even if nothing of them arrives there."""
    while idle := {symbol for symbol, links in sketch.outgoing().items() if not links and symbol in read}:
        sketch.symbols = [symbol for symbol in sketch.symbols if symbol not in idle]
        sketch.links = [link for link in sketch.links if link.target not in idle]
    _split_sources(sketch)
    _name_inputs(sketch)
    _hint_gain_parts(sketch)
    for link in sketch.links:
        if link.target.form == "output" and str(link.source.signals.get(link.output)) == str(link.target.label):
            link.source.signals.pop(link.output, None)
        if link.target.form in ("sum", "gain") and link.target.every > max(link.source.every, 1) and not link.note:
            link.note = f"↓{link.target.every / max(link.source.every, 1):.4g}"
    _sort(sketch)


def _split_sources(sketch: Sketch) -> None:
    """A source that is labelled ``w, v`` and read in as many slices is drawn once for each."""
    incoming = sketch.incoming()
    for symbol, links in sketch.outgoing().items():
        names, notes = str(symbol.label).split(", "), {link.note for link in links}
        sliced = all(re.fullmatch(r"\[\d+(:\d+)?\]", note) for note in notes)
        if incoming[symbol] or not sliced or not 1 < len(names) == len(notes):
            continue
        for number, note in enumerate(sorted(notes, key=lambda note: _rows(note).start)):
            piece = symbol
            if number:
                sketch.symbols.append(piece := replace(symbol, name=f"{symbol.name} {note}", hint=None, direction=None))
            piece.label = typeset(names[number])
            for link in (link for link in links if link.note == note):
                link.source, link.note, link.width, link.probe = piece, "", str(len(_rows(note))), link.probe + note


def _rows(note: str) -> range:
    """Those of ``[1]`` or ``[1:3]``."""
    first, _, stop = note[1:-1].partition(":")
    return range(int(first), int(stop or int(first) + 1))


def _name_inputs(sketch: Sketch) -> None:
    """Say which input is which, where that is not plain to see."""
    for link in sketch.links:
        if link.target.form in ("sum", "part") or link.port in ("", "in", "value", "gain", "control"):
            continue
        listed = link.port.startswith("in") and link.port[2:].isdigit()
        name = str(int(link.port[2:]) + (link.target.form != "switch")) if listed else link.port
        link.note = f"{name}: {link.note}" if link.note else name


def _hint_gain_parts(sketch: Sketch) -> None:
    """Where hints place the signal path, each folded part of the gain computation goes above the gain that it sets."""
    top = min((symbol.hint[1] for symbol in sketch.symbols if symbol.hint), default=0)
    for symbol, links in sketch.outgoing().items():
        served = [link.target.hint for link in links if link.operand and link.target.hint and not link.target.in_gains]
        if symbol.form == "part" and symbol.in_gains and served and not symbol.hint:
            *outer, column = min(served, key=lambda hint: hint[::-1])[0]
            symbol.hint, symbol.direction = ((*outer, column - 0.01), top - 1), symbol.direction or "right"


def _sort(sketch: Sketch) -> None:
    """Terminals as the file lists them and blocks by name, so that two uses of one diagram are drawn alike."""

    def key(symbol: Symbol) -> list[str]:
        is_terminal = symbol.form in ("input", "output") and not symbol.parts
        return [] if is_terminal else [part.zfill(9) for part in re.split(r"(\d+)", symbol.name)]

    sketch.symbols.sort(key=key)
    order = {symbol: number for number, symbol in enumerate(sketch.symbols)}
    sketch.links.sort(key=lambda link: order[link.target])
