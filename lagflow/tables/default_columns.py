"""The columns that are measurements unless the user or the model names others: all that hold numbers."""

import itertools
from collections.abc import Container

from .calendar.compact_times import are_compact_dates
from .calendar.stamp_units import stated_unit
from .cells import Kind, is_decorated, kind_of, missing_spellings
from .column_source import SAMPLE_ROWS, Source, column_place, column_title
from .options import TableOptions

_FIRST_ROWS = 20
_TO_CHOOSE = "Choose others with --columns."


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
        source.guesses.note(column_place(source, index), f"left out, as it names the rows. {_TO_CHOOSE}")
    return numeric


def _holds_numbers(source: Source, options: TableOptions, index: int) -> bool:
    missing, sample = missing_spellings(options.missing_texts), source.sample[index]

    def note(text: str) -> None:
        source.guesses.note(column_place(source, index), f"{text} {_TO_CHOOSE}", f"{index} {text}")

    is_blank = not any(map(str.strip, sample))
    ends_rows = is_blank and source.names[index:] == [f"column{index + 1}"]  # As when a delimiter ends each.
    if ends_rows and (source.live or source.names[0] != "column1"):
        return False
    for cells in itertools.chain([sample], source.look_ahead(index)):
        absent = {cell for cell in set(cells) if kind_of(cell, missing) in (Kind.BLANK, Kind.MISSING)}
        if present := [cell for cell in cells if cell not in absent][:SAMPLE_ROWS]:
            break
    else:
        # A log that has only just begun may have no more than a mark for the value that is to come.
        is_early = options.growing and not (is_blank or options.saved_columns) and len(sample) < _FIRST_ROWS
        if is_awaited := is_early or not source.sees_all:
            note("it has no value yet, and is taken to be a column of numbers.")
        elif not is_blank or options.growing:
            note("left out, as it has no value.")
        return is_awaited
    words = {cell for cell in present if kind_of(cell, missing) is not Kind.NUMBER}
    numbers = sum(cell not in words or is_decorated(cell) for cell in present)
    # Two numbers are enough among words that repeat, such as a sensor's "wait" before its first reading.
    if numbers < len(present) / 2 and len(set(present) - words) <= max(1, len(words)):
        if numbers:
            note("left out, as it holds mostly words.")
        return False
    if are_dates := are_compact_dates(present) and not stated_unit(column_title(source, index)):
        note("left out, as its numbers are dates.")
    return not are_dates
