"""The output of a run that may be cut short. A text file grows as ``OUT.partial``, and takes its place at the end."""

import contextlib
import hashlib
import itertools
import os
import shutil
import stat
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TypedDict

from lagflow.support.errors import DataError
from lagflow.support.messages import say

from .file_lock import locked
from .writer import TableWriter, is_text, text_writer, write_table

TAIL = 4096


class Progress(TypedDict):
    """How far a file had been written, as a checkpoint keeps it."""

    name: str
    bytes: int
    tail: str
    """A hash of the last bytes, by which a later run knows the file."""


@dataclass(frozen=True)
class Output:
    writer: TableWriter
    _file: IO[bytes] | None = None
    _name: str = ""

    @property
    def is_file(self) -> bool:
        return self._file is not None

    def secure(self) -> Progress | None:
        """Put the rows so far on the disk, and return what a later run needs to go on from them."""
        if self._file is None:
            return None
        os.fsync(self._file.fileno())
        size = self._file.tell()
        return {"name": self._name, "bytes": size, "tail": _tail(self._file, size)}


def _tail(file: IO[bytes], size: int) -> str:
    file.seek(max(size - TAIL, 0))
    return hashlib.sha256(file.read(min(size, TAIL))).hexdigest()


def partial_name(path: Path) -> Path:
    return Path(f"{os.path.realpath(path)}.partial")


def _appends_to_rows() -> bool:
    with contextlib.suppress(OSError, ValueError):
        status = os.fstat(sys.stdout.fileno())
        return stat.S_ISREG(status.st_mode) and status.st_size > 0
    return False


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
        header = not (checkpoint and not is_file and _appends_to_rows())
        with write_table(path, names, time=time, header=header) as writer:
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
        with _continued(draft, target, written) as file:
            if target.exists():
                shutil.copymode(target, draft)
            with text_writer(file, path, names, header=not file.tell()) as writer:
                yield Output(writer, file, target.name)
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


def _continued(draft: Path, target: Path, written: Progress | None) -> IO[bytes]:
    """The draft, holding just the rows that were written before the checkpoint was."""
    if not written or written["name"] != target.name or not written["bytes"]:
        return open(draft, "w+b")
    source, size = draft if draft.exists() else target, written["bytes"]
    with contextlib.suppress(FileNotFoundError), open(source, "rb") as earlier:
        if _tail(earlier, size) == written["tail"]:
            if source == target:
                shutil.copyfile(target, draft)
            file = open(draft, "r+b")  # noqa: SIM115
            file.truncate(size)
            file.seek(size)
            return file
    raise DataError(f"{source} no longer holds the rows written before the checkpoint. Restore it, or give another -o.")
