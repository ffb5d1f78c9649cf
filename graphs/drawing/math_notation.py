"""Names and expressions of a diagram file, set as a textbook would set them."""

from __future__ import annotations

import ast
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence

from .typesetting import Label, Span, plain, typeset

_NAMES = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma tau
upsilon phi chi psi omega"""
GREEK = {name: chr(ord("α") + number) for number, name in enumerate(_NAMES.split())}
_CAPITALS = "gamma delta theta lambda xi pi sigma phi psi omega"
GREEK |= {name.title(): GREEK[name].upper() for name in _CAPITALS.split()}

_LETTER = "|".join([*sorted(GREEK, key=len, reverse=True), "[A-Za-zα-ω]"])
_NUMBERED = re.compile(rf"({_LETTER})_?(\d*)")
_SUBSCRIPTED = re.compile(rf"({_LETTER})(?:_([^\W_]+)|(max|min|ref|hat)|(?<=[A-Zk])([a-z]))")
_WORD = r"[^\W\d]\w*"
_PATH = re.compile(rf"(?<![\w.])((?:{_WORD}(?:\[[^\]]*\])?\.(?!T\b))*)({_WORD})")
"""A name, after the parts that it lies in."""
_INVERSE = re.compile(r"\binverse\(([\w.]+)\)")
_TOKEN = re.compile(rf"{_PATH.pattern}(?:\[([^\[\]:]+)\])?| ?\*\* ?(-?\w+(?:\.\d+)?)|((?<![\d.]e)-)")

Numbers = Callable[[str], str | None]
"""The number that an index stands for, if it is known."""


def namesakes(expressions: Iterable[str], own: Iterable[str]) -> set[str]:
    """The names that stand for several things in a file, such as ``P`` if it has its ``own`` and reads ``filter.P``."""
    paths = {("", each) for each in own} | {path for text in expressions for path in _PATH.findall(text) if path[0]}
    return {word for word, count in Counter(word for _, word in paths).items() if count > 1}


def brief(expression: str, namesakes: Collection[str] = ()) -> str:
    """An expression without the paths in front of its names, which the wires show. ``namesakes`` need theirs."""
    short = _PATH.sub(lambda match: match[0] if match[2] in namesakes else match[2], expression)
    return re.sub(r"\.T\b", "′", short).replace(" @ ", " ").replace(" * ", " × ")


def name(text: str) -> Label:
    """A wire's name. Only ``alpha`` and ``x1`` are taken for mathematics, since it may as well be a word."""
    match = _NUMBERED.fullmatch(text)
    return _letter(match[1], match[2]) if match and not text.endswith("_") else plain(text)


def _letter(letter: str, subscript: str) -> Label:
    letter = GREEK.get(letter, letter)
    if subscript == "hat":
        return typeset(f"{letter}\u0302")
    return typeset(f"{letter}_{{{GREEK.get(subscript, subscript)}}}" if subscript else letter)


def _param(text: str) -> Label:
    match = None if text in GREEK else _SUBSCRIPTED.fullmatch(text)
    return _letter(match[1], "".join(filter(None, match.groups()[1:]))) if match else name(text)


def _qualified(path: str, word: str) -> Label:
    """The part that a name lies in becomes its subscript."""
    return _letter(word, path.rstrip(".")) if path else _param(word)


def expression(
    text: str, index: Numbers = lambda _: None, product: str = " × ", namesakes: Collection[str] = ()
) -> Label:
    """With Greek letters, subscripts and powers. ``product`` stands between two factors, unless a number follows."""
    text = re.sub(r" ?(?<!\*)\*(?!\*) ?(?=([\d.-])?)", lambda m: " × " if m[1] else product, " ".join(text.split()))
    text, label, done = brief(_INVERSE.sub(r"\1**-1", text), namesakes), Label(), 0
    for match in _TOKEN.finditer(text):
        label += Label((Span(text[done : match.start()]),))
        path, word, key, power, _ = match.groups()
        done = match.end()
        if word:
            label += _qualified(path, word)
        if key:
            numbers = ",".join(index(part) or part.strip() for part in key.split(","))
            label += Label((Span(f"[{numbers}]"),)) if label.spans[-1].shift else typeset(f"_{{{numbers}}}")
        elif not word:
            label += typeset(f"^{{{power}}}" if power else "−")
    return label + Label((Span(text[done:]),))


def number(value: float) -> Label:
    return plain(f"{value + 0:.4g}".replace("-", "−").replace("inf", "∞"))


def coefficients(written: object, values: Sequence[float]) -> list[str]:
    """The text of each, as it was written if that was a list of expressions."""
    try:
        parsed = ast.parse(written.strip(), mode="eval").body if isinstance(written, str) else None
    except (SyntaxError, ValueError):
        parsed = None
    if isinstance(parsed, ast.List) and len(parsed.elts) == len(values):
        return [f"({ast.unparse(each)})" if _is_sum(each) else ast.unparse(each) for each in parsed.elts]
    return [f"{value + 0:.4g}" for value in values]


def _is_sum(node: ast.expr) -> bool:
    return isinstance(node, ast.IfExp) or (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub))


def polynomial(terms: list[str], variable: str, index: Numbers) -> Label:
    """In falling powers: of ``s`` down to the zeroth, or of ``z`` from the zeroth."""
    label = Label()
    for position, term in enumerate(terms):
        power = -position if variable == "z" else len(terms) - 1 - position
        size = term.removeprefix("-").removesuffix(".0")
        if size == "0":
            continue
        minus = term.startswith("-")
        label += Label((Span((" − " if minus else " + ") if label else "−" if minus else ""),))
        if size != "1" or not power:
            label += expression(f"({size})" if "/" in size and power else size, index, "\u2009")
        if power:
            label += typeset(variable if power == 1 else f"{variable}^{{{power}}}")
    return label or plain("0")
