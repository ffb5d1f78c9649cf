"""Opening a table, and trying on it any remedy that a refusal would advise."""

import contextlib
import tempfile
import warnings
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from lagflow.support.errors import DataError
from lagflow.support.limits import STATE_BYTES
from lagflow.support.text_encodings import reading

from .chunked_reader import Request, TableReader
from .compression import Input, open_input
from .formats.detection import open_source, with_implied
from .options import TableOptions
from .remedies import Changes, Unreadable

_TRIED_BYTES = 2**24
"""Each trial reads the whole file, which takes about a second at this size."""
_NO_NAMES = dict.fromkeys(("columns", "time", "by", "control", "std_columns", "track", "time_unit", "stamp_unit"))


@contextlib.contextmanager
def open_table(path: Path | str, options: TableOptions | None = None) -> Iterator[TableReader]:
    """Opens a file of any format, or ``-`` for standard input. On a stream, this waits for the first row."""
    options, reader = options or TableOptions(), None
    with open_input(path, options.sheet) as given, _as_file(given, options.whole) as data:
        try:
            yield (reader := _reader(data, options))
        except Unreadable as error:
            if not error.remedies or data.path is None or (data.size or 0) > _TRIED_BYTES:
                raise
            trial = partial(_try, data, options, reader.request if reader else TableReader.measurements)
            with warnings.catch_warnings(action="ignore"):
                raise error.tried(trial) from None


@contextlib.contextmanager
def _as_file(data: Input, is_awaited: bool) -> Iterator[Input]:
    """A stream whose end is awaited anyway is copied to a file, where the guesses can see all of it."""
    if data.path or not is_awaited:
        yield data
        return
    with tempfile.TemporaryDirectory() as folder:
        with reading(data.name), open(path := Path(folder, "standard input"), "wb") as file:
            while block := data.read(2**20):
                if file.write(block) and file.tell() > STATE_BYTES:
                    raise DataError(f"{data.name} goes on past the memory limit of {STATE_BYTES >> 30} GiB.")
        with open_input(path, None) as copy:
            copy.name = data.name
            yield copy


def _reader(data: Input, options: TableOptions) -> TableReader:
    source = open_source(data, options)
    return TableReader(source, with_implied(options, source))


def _try(data: Input, options: TableOptions, request: Request, changes: Changes) -> None:
    changed: dict[str, object] = {**changes, "missing": (*options.missing_texts, *changes.get("missing", ()))}  # type: ignore[misc]
    if changes.get("header") is False:
        changed, request = _NO_NAMES | {"sort": False, "timezone": None} | changed, TableReader.measurements
    with data.again() as again:
        reader = _reader(again, replace(options, **changed))  # type: ignore[arg-type]
        deque(reader.ordered(request(reader)), maxlen=0)
