"""A label as LaTeX, in which whatever a user wrote stays text."""

from __future__ import annotations

import re
import unicodedata
from itertools import groupby

from lagflow.graphs.drawing.math_notation import GREEK
from lagflow.graphs.drawing.typesetting import Label, Span

_SYMBOLS = {letter: f"\\{name}" for name, letter in GREEK.items() if name != "omicron"} | {
    "ο": "o", "−": "{-}", "+": "{+}", "×": r"\times", "·": r"\cdot", "′": "{}'", "±": r"\pm", "∫": r"\int",
    "∞": r"\infty", "→": r"\rightarrow", "↓": r"\downarrow", "↑": r"\uparrow", "≤": r"\leq", "≥": r"\geq", "≠": r"\neq",
    "⋯": r"\cdots", "∂": r"\partial", "√": r"\surd", "µ": r"\mu", "°": r"{}^\circ", "²": "{}^2", "³": "{}^3",
    "<": "{<}", ">": "{>}", "|": "|", "\\": r"\backslash", "{": r"\{", "}": r"\}", "~": r"\sim",
}  # fmt: skip
_ESCAPES = {character: f"\\{character}" for character in "#$%&_"} | {
    "^": r"\^{}", '"': r"\texttt{\char34}", "`": r"\`{}", "…": r"\ldots{}", "\u2009": r"\,", "ß": r"\ss{}",
    "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ł": r"\l{}", "Ł": r"\L{}", "–": r"\textendash{}",
    "—": r"\textemdash{}", "’": "'", "‘": "`", "“": "``", "”": "''",
}  # fmt: skip
_ACCENTS = {
    "\u0300": ("`", "grave"), "\u0301": ("'", "acute"), "\u0302": ("^", "hat"), "\u0303": ("~", "tilde"),
    "\u0304": ("=", "bar"), "\u0306": ("u", "breve"), "\u0307": (".", "dot"), "\u0308": ('"', "ddot"),
    "\u030a": ("r", "mathring"), "\u030c": ("v", "check"), "\u0327": ("c", "underline"),
}  # fmt: skip
"""The command for each, in text and in mathematics."""


def _character(cluster: str, italic: bool) -> tuple[bool, str]:
    """Whether a letter with its accents needs mathematics mode, and its code. No input can give an open command."""
    base, *accents = list(cluster if cluster in _SYMBOLS else unicodedata.normalize("NFD", cluster))
    if not (base in _SYMBOLS or base in _ESCAPES or " " <= base <= "~") or not _ACCENTS.keys() >= set(accents):
        return False, "".join(rf"\letter{{{c}}}" if c > "~" else _text(Span(c)) for c in cluster)
    in_math = base in _SYMBOLS or (italic and base.isalpha() and base not in _ESCAPES)
    code = _SYMBOLS.get(base) or _ESCAPES.get(base, base)
    code += " " if code[0] == "\\" and code[-1].isalpha() else ""
    for accent in accents:
        code = f"\\{_ACCENTS[accent][in_math]}{{{code}}}"
    return in_math, code


def _text(span: Span) -> str:
    codes = (_character(cluster, span.italic) for cluster in re.findall(".[\u0300-\u036f]*", span.text))
    runs = ((in_math, "".join(code for _, code in run)) for in_math, run in groupby(codes, lambda code: code[0]))
    return "".join(f"${code.rstrip()}$" if in_math else re.sub("-(?=-)", "-{}", code) for in_math, code in runs)


def latex(label: Label) -> str:
    pieces, base = [], ""
    for shift, spans in groupby(label.spans, lambda span: span.shift):
        text = "".join(map(_text, spans))
        if shift and re.fullmatch(r"(\$[^$]*\$|[\d,.])*", text):
            text = f"${base}{'_' if shift == 'sub' else '^'}{{{text.replace('$', ' ').strip()}}}$"
        elif shift:
            text = f"\\text{shift}script{{{text}}}"
        pieces.append(text)
        base = (
            "{}" if shift or text.endswith(("'$", "^2$", "^3$", "circ$")) else ""
        )  # TeX allows a base only one script of each kind.
    return re.sub(r"(?<!\\)\$\$(?=[_^{])", "", "".join(pieces))
