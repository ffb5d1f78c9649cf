"""The columns that are measurements unless the user or the model names others: all that hold numbers."""

import itertools
from collections.abc import Container

from .calendar.compact_times import are_compact_dates
from .calendar.stamp_units import stated_unit
from .cells import Kind, is_decorated, kind_of, missing_spellings
from .column_source import SAMPLE_ROWS, Source, column_place, column_title
from .options import TableOptions

_FIRST_ROWS = 20


def default_columns(source: Source, options: TableOptions, excluded: Container[int]) -> list[int]:
    """Each column that has numbers and is left out is reported, and so is each that is taken before it shows any."""
    others = (index for index in range(len(source.names)) if index not in excluded)
    numeric = [index for index in others if _holds_numbers(source, options, index)]
    if options.saved_columns and set(options.saved_columns) <= set(source.names):
        saved = list(map(source.names.index, options.saved_columns))
        for index in sorted(set(numeric) - set(saved) - source.row_names):
            source.guesses.doubt(column_place(source, index), "left out, since the checkpoint was made without it.")
        return saved
    for index in source.row_names.intersection(numeric) if len(numeric) > 1 else ():
        numeric.remove(index)
        _note(source, index, "left out, as it names the rows.")
    return numeric


def _holds_numbers(source: Source, options: TableOptions, index: int) -> bool:
    ends_rows = _is_blank(source, index) and source.names[index:] == [f"column{index + 1}"]
    if ends_rows and (source.live or source.names[0] != "column1"):  # A delimiter ends each row.
        return False
    missing = missing_spellings(options.missing_texts)
    if not (present := _first_values(source, index, missing)):
        return _awaits_numbers(source, options, index)
    words = {cell for cell in present if kind_of(cell, missing) is not Kind.NUMBER}
    numbers = sum(cell not in words or is_decorated(cell) for cell in present)
    # Two numbers are enough among words that repeat, such as a sensor's "wait" before its first reading.
    if numbers < len(present) / 2 and len(set(present) - words) <= max(1, len(words)):
        if numbers:
            _note(source, index, "left out, as it holds mostly words.")
        return False
    if are_dates := are_compact_dates(present) and not stated_unit(column_title(source, index)):
        _note(source, index, "left out, as its numbers are dates.")
    return not are_dates


def _first_values(source: Source, index: int, missing: frozenset[str]) -> list[str]:
    for cells in itertools.chain([source.sample[index]], source.look_ahead(index)):
        absent = {cell for cell in set(cells) if kind_of(cell, missing) in (Kind.BLANK, Kind.MISSING)}
        if present := [cell for cell in cells if cell not in absent][:SAMPLE_ROWS]:
            return present
    return []


def _awaits_numbers(source: Source, options: TableOptions, index: int) -> bool:
    """Whether rows still to come may fill a column that has no value. A log that has just begun may only mark one."""
    is_marked = not _is_blank(source, index)
    is_early = options.growing and is_marked and not options.saved_columns and len(source.sample[index]) < _FIRST_ROWS
    if is_early or not source.sees_all:
        _note(source, index, "it has no value yet, and is taken to be a column of numbers.")
        return True
    if is_marked or options.growing:
        _note(source, index, "left out, as it has no value.")
    return False


def _is_blank(source: Source, index: int) -> bool:
    return not any(map(str.strip, source.sample[index]))


def _note(source: Source, index: int, text: str) -> None:
    source.guesses.note(column_place(source, index), f"{text} Choose others with --columns.", f"{index} {text}")
