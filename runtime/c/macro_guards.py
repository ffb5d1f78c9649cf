"""Keeping a header's ports apart from the macros of a board, such as Arduino's ``PI`` or an AVR's ``SP``.

No list could hold every board's macros, and a port must keep its name wherever it can. So the preprocessor decides.
"""

from collections.abc import Collection

from .text import comment

NOTE = "Where the name of a port is a macro, as PI is on an Arduino, the port gets a trailing underscore."


def may_clash(name: str) -> bool:
    """A macro that takes arguments clashes with no port, but ``#ifdef`` cannot tell it from one that takes none.

    In Arduino, avr-libc and CMSIS, those that do clash start with a capital. Of the others, only Arduino's ``F`` does.
    """
    return name[0].isupper() and name != "F"


def guarded(text: str, ports: Collection[str]) -> list[str]:
    """The lines that put each port in place of a macro of its name, the text, and those that bring the macro back."""
    before, after = [], []
    for name in filter(may_clash, dict.fromkeys(ports)):
        spare, test = f"{name}_", f"#ifdef {name}"
        while spare in ports:
            spare += "_"
        before += [test, f'#pragma push_macro("{name}")', f"#undef {name}", f"#define {name} {spare}", "#endif"]
        after += [test, f'#pragma pop_macro("{name}")', "#endif"]
    return [comment(NOTE), *before, "", text, *after, ""] if before else [text]
