"""C's identifiers, comments and literals, made from any text or number."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from lagflow.support.errors import DiagramError

WIDTH = 116
LONGEST_NAME = 48
LONGEST_STRING = 4000
"""C99 promises 4095 bytes."""

_KEYWORDS = """
alignas alignof and and_eq asm auto bitand bitor bool break case catch char class compl complex concept const consteval
constexpr constinit const_cast continue co_await co_return co_yield decltype default delete do double dynamic_cast else
enum errno explicit export extern false float for friend goto i386 if imaginary inline int linux long math_errhandling
mutable namespace new noexcept noreturn not not_eq nullptr operator or or_eq private protected public register
reinterpret_cast requires restrict return short signed sizeof static static_assert static_cast stderr stdin stdout
struct switch template this thread_local throw true try typedef typeid typename typeof typeof_unqual union unix unsigned
using virtual void volatile while xor xor_eq I
"""
RESERVED = re.compile("|".join([*_KEYWORDS.split(), r"[A-Z][A-Z0-9_]+[A-Z0-9]", r"[LMP]_\w*[^_]", r"\w+_t"]))
"""The words of C and C++, and what a standard header may define as a macro or a type."""


def identifier(text: str) -> str:
    """ASCII letters, digits and single underscores, starting with a letter."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    name = "_".join(re.findall("[A-Za-z0-9]+", plain))[:LONGEST_NAME].rstrip("_")
    return name if name[:1].isalpha() else f"v{name}"


def members(texts: Sequence[str], taken: Iterable[str] = ()) -> list[str]:
    """A distinct member name for each text. One that is a fit name already has the first claim to it."""
    used, names = set(taken), {}
    for position, text in sorted(enumerate(texts), key=lambda item: identifier(item[1]) != item[1]):
        stem = name = identifier(text)
        name += "_" * bool(RESERVED.fullmatch(name))
        number = 1
        while name in used:
            number += 1
            name = f"{stem}_{number}"
            name += "_" * bool(RESERVED.fullmatch(name))
        used.add(name)
        names[position] = name
    return [names[position] for position in range(len(texts))]


def _inert(text: str) -> str:
    """On one line, with nothing that ends or starts a comment, forms a trigraph or joins two lines."""
    line = "".join(character if character.isprintable() else " " for character in text).replace("\\", "/")
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", " ".join(line.split()))


def comment(text: str) -> str:
    return f"/* {_inert(text)} */"


def paragraphs(texts: Iterable[str]) -> list[str]:
    """The lines of a block comment."""
    lines = [line for text in texts if (inert := _inert(text)) for line in (*textwrap.wrap(inert, WIDTH), "")]
    return ["/*", *(f" * {line}".rstrip() for line in lines[:-1]), " */"]


def string(text: str) -> str:
    data = text.encode(errors="replace")[:LONGEST_STRING]
    return '"' + "".join(chr(b) if 32 <= b < 127 and chr(b) not in '"\\?' else f"\\{b:03o}" for b in data) + '"'


def literal(number: float, kind: str) -> str:
    """The shortest digits that give the nearest number of that type."""
    if kind.startswith("int"):
        return str(int(number))
    if not np.isfinite(number):
        return f"({kind}){'NAN' if np.isnan(number) else 'INFINITY' if number > 0 else '-INFINITY'}"
    if kind == "double":
        return repr(float(number))
    if abs(number) > float(np.finfo(np.float32).max):
        raise DiagramError(f"the constant {number:g} is too large for float; rescale the model, or use double")
    return f"{np.float32(number)!s}f"
