"""Finding columns by name, and choosing those that hold the measurements."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from lagflow.support.errors import DataError, suggest
from lagflow.support.messages import option, warn

Names = str | Sequence[str] | None
"""A list, or one text with commas between the names."""
Aliases = Sequence[Sequence[str]]
"""The other names of each column."""


def column_index(file: str, known: Sequence[str], name: str, aliases: Aliases = ()) -> int | None:
    """Of a column given by name, in any case and spacing, or by its position from 1."""
    for names in ([[each] for each in known], aliases):
        for spelling in (str, str.strip, folded, _bare):
            wanted = spelling(name)
            matches = [index for index, own in enumerate(names) if wanted in map(spelling, filter(None, own))]
            if len(matches) == 1:
                return matches[0]
            if matches:
                choices = " and ".join(repr(known[index]) for index in matches[:20])
                raise DataError(f"{file}: {name!r} fits the columns {choices}. Give the exact name.")
    position = int(name) if re.fullmatch(r" *[0-9]{1,9} *", name) else 0
    return position - 1 if 1 <= position <= len(known) else None


def find_column(file: str, known: Sequence[str], name: str, aliases: Aliases = ()) -> str:
    if name in known:
        return name
    if (index := column_index(file, known, name, aliases)) is None:
        raise DataError(f"{file} has no column {name!r}.{suggest(name, known)}")
    return known[index]


def find_columns(file: str, known: Sequence[str], names: Names, aliases: Aliases = ()) -> list[str]:
    """The file's spelling of each. A name may itself hold commas."""
    if not isinstance(names, str):
        return [find_column(file, known, str(name), aliases) for name in names or ()]
    parts, columns = names.split(","), []
    while parts:
        count = next((n for n in range(len(parts), 1, -1) if ",".join(parts[:n]) in known), 1)
        columns.append(find_column(file, known, ",".join(parts[:count]), aliases))
        del parts[:count]
    return columns


def choose_columns(
    file: str,
    known: Sequence[str],
    names: Sequence[str],
    count: int | None,
    default: Callable[[], Sequence[str]],
    hint: str,
    aliases: Aliases = (),
) -> list[str]:
    """Those with the ``names`` if all are there, and else the ``default``. There must be ``count`` of them."""
    chosen, absent, flag = [], "", option("columns")
    for name in names:
        try:
            chosen.append(find_column(file, known, name, aliases))
        except DataError as error:
            absent = absent or f" {error}"
    # Some names without the rest suggest a wrong file, whose columns must not be taken by position.
    if chosen and absent:
        raise DataError(f"{absent.strip()} Name the columns with {flag}.")
    chosen = chosen or list(default())
    if count is not None and len(chosen) != count:
        raise DataError(
            f"{count} column{' is' if count == 1 else 's are'} needed, but {file} gives {len(chosen)}: "
            f"{', '.join(chosen)}.{absent} Choose with {flag}{hint}."
        )
    if absent and known[0] != "column1":
        warn(f"{file} has no column named {' or '.join(names)}, so using {', '.join(chosen)}; see {flag}")
    return chosen


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _bare(name: str) -> str:
    """A header that is a comment loses its mark, which the user may give all the same."""
    return re.sub(r"^[#%]+(?=.)|[ _]", "", folded(name))
