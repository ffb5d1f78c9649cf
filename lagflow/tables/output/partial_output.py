"""The output of a run that may be cut short. A text file grows as ``OUT.partial``, and takes its place at the end."""

import contextlib
import hashlib
import itertools
import os
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, NamedTuple, TypedDict

from lagflow.support.errors import DataError
from lagflow.support.messages import say
from lagflow.tables.compression import file_size

from .file_lock import locked
from .writer import TableWriter, is_text, text_writer, write_table

TAIL = 4096


class Progress(TypedDict):
    """How far a file had been written, as a checkpoint keeps it."""

    name: str
    bytes: int
    tail: str
    """A hash of the last bytes, by which a later run knows the file."""


class Output(NamedTuple):
    writer: TableWriter
    is_file: bool = False
    secure: Callable[[], Progress | None] = lambda: None
    """Puts the rows so far on the disk, and returns what a later run needs to go on from them."""


def _secure(file: IO[bytes], name: str) -> Progress:
    os.fsync(file.fileno())
    return {"name": name, "bytes": (size := file.tell()), "tail": _tail(file, size)}


def _tail(file: IO[bytes], size: int) -> str:
    file.seek(max(size - TAIL, 0))
    return hashlib.sha256(file.read(min(size, TAIL))).hexdigest()


def partial_name(path: Path) -> Path:
    return Path(f"{os.path.realpath(path)}.partial")


@contextlib.contextmanager
def open_output(
    path: Path | None,
    names: Sequence[str],
    time: str | None,
    grows: bool,
    checkpoint: Path | None,
    written: Progress | None,
) -> Iterator[Output]:
    """``written`` is what `Output.secure` gave an earlier run."""
    is_file = path is not None and str(path) != "-" and (path.is_file() or not path.exists())
    if path is not None and checkpoint and not is_text(path):
        raise DataError(f"--checkpoint needs an output of text, such as .csv, but it is {path}")
    if path is None or not (is_file and grows and is_text(path)):
        appends_to_rows = checkpoint and not is_file and file_size(sys.stdout)
        with write_table(path, names, time=time, header=not appends_to_rows) as writer:
            yield Output(writer)
        return
    with locked(path), _growing(path, names, checkpoint, written) as output:
        yield output


@contextlib.contextmanager
def _growing(path: Path, names: Sequence[str], checkpoint: Path | None, written: Progress | None) -> Iterator[Output]:
    target, draft = Path(os.path.realpath(path)), partial_name(path)
    if not checkpoint:  # What an earlier run left may be the only copy of its rows.
        draft = next(name for n in itertools.count() if not (name := Path(f"{draft}{n or ''}")).exists())
    try:
        if target.exists() and not os.access(target, os.W_OK):
            raise DataError(f"Cannot write {path}: Permission denied.")
        goes_on = written and written["name"] == target.name and written["bytes"]
        size = _restore(draft, target, written) if written and goes_on else 0
        with open(draft, "r+b" if size else "w+b") as file:
            file.truncate(file.seek(size))
            if target.exists():
                shutil.copymode(target, draft)
            with text_writer(file, path, names, header=not size) as writer:
                yield Output(writer, True, lambda: _secure(file, target.name))
            os.fsync(file.fileno())
        draft.replace(target)
    except BaseException as error:
        if draft.is_file() and draft.stat().st_size:
            say(f"the rows so far are in {draft}")
        elif draft.is_file() and not checkpoint:
            draft.unlink()
        if isinstance(error, OSError):
            raise DataError(f"Cannot write {path}: {error.strerror or error}.") from None
        raise


def _restore(draft: Path, target: Path, written: Progress) -> int:
    """Makes the draft start with the bytes that were written before the checkpoint was, and counts them."""
    source, size = draft if draft.exists() else target, written["bytes"]
    with contextlib.suppress(FileNotFoundError), open(source, "rb") as earlier:
        if _tail(earlier, size) == written["tail"]:
            if source == target:
                shutil.copyfile(target, draft)
            return size
    raise DataError(f"{source} no longer holds the rows written before the checkpoint. Restore it, or give another -o.")
