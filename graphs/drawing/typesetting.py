"""Text in a drawing: its subscripts and italics, and the room that it needs."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal, NamedTuple

SCRIPT = 0.72
"""The size of a subscript or a superscript, relative to its line."""
LONGEST = 48

_SCRIPTS = re.compile(r"([_^])\{([^{}]*)\}")
_SHORT = re.compile(r"(?<!\w)([^\W\d_][_^])([A-Za-z]|\d+)(?!\w)")
_WORDS = re.compile(r"((?:[^\W\d_][\u0300-\u036f]*)+)")
_VARIABLE = re.compile(r"[A-Z]{2}|[A-Za-zα-ω][\u0300-\u036f]*")


class Span(NamedTuple):
    text: str
    italic: bool = False
    shift: Literal["", "sub", "super"] = ""


@dataclass(frozen=True)
class Label:
    spans: tuple[Span, ...] = ()

    def __str__(self) -> str:
        return "".join(span.text for span in self.spans)

    def __add__(self, other: "Label") -> "Label":
        return Label(tuple(span for span in (*self.spans, *other.spans) if span.text))

    def __bool__(self) -> bool:
        return bool(str(self).strip())

    def width(self, size: float) -> float:
        """In points, for the widest of the usual serif fonts, since the reader's font is not known."""
        return size * sum(sum(map(_advance, span.text)) * (SCRIPT if span.shift else 1) for span in self.spans)


def _advance(character: str) -> float:
    if unicodedata.combining(character):
        return 0
    if character in " .,:;'|!ijl′·\u2009":
        return 0.33
    if character in "()[]/\\-ftrI":
        return 0.44
    if character in "mwMW@%" or ord(character) >= 0x2E80 or character in "…⋯→":
        return 1.03
    return 0.64 if character.isascii() and (character.islower() or character.isdigit()) else 0.82


def printable(text: str) -> str:
    """On one line, and without the characters that XML cannot hold."""
    spaced = re.sub(r"\s+", " ", text)
    return "".join("\ufffd" if unicodedata.category(c) in ("Cc", "Cs") or c in "\ufffe\uffff" else c for c in spaced)


def plain(text: str, longest: int = LONGEST) -> Label:
    """A name or a title, exactly as it was written, unless it is too long."""
    text = printable(text)
    shown = text if len(text) <= longest else text[: longest - 1] + "…"
    return Label((Span(shown, bool(_VARIABLE.fullmatch(shown))),))


def typeset(text: str) -> Label:
    """A label, in which ``_{...}`` is a subscript, ``^{...}`` a superscript, and a letter on its own is italic."""
    pieces = _SCRIPTS.split(_SHORT.sub(r"\1{\2}", printable(text)[: 4 * LONGEST]))
    spans = _spans(pieces[0], "")
    for mark, script, rest in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
        spans += _spans(script.replace("-", "−"), "sub" if mark == "_" else "super") + _spans(rest, "")
    return Label(tuple(spans))


def _spans(text: str, shift: Literal["", "sub", "super"]) -> list[Span]:
    spans: list[Span] = []
    for piece in filter(None, _WORDS.split(text)):
        italic = bool(_VARIABLE.fullmatch(piece))
        if spans and spans[-1].italic == italic:
            piece = spans.pop().text + piece
        spans.append(Span(piece, italic, shift))
    return spans
