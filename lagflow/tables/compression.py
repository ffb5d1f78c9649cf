"""The bytes of a file or a stream, unpacked as they are read if they are compressed."""

import contextlib
import importlib
import io
import os
import re
import stat
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, cast

from lagflow.support.errors import DataError, TableOptionError, suggest
from lagflow.support.text_encodings import reading

from .column_choice import column_index
from .guesses import Guesses

UNPACKED_BYTES = 2**29
UNPACKED_RATIO = 100
"""A file may unpack to `UNPACKED_BYTES`, or to so many times its own size if that is more."""
_HEAD_BYTES = 2**16
_SUSPECT_BYTES = 2**20
_PACKERS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh.(?:1AY&SY|\x17rE8P\x90)", "lzma": rb"\xfd7zXZ\0"}
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Input:
    """The bytes of ``file``, which may unpack those of ``outer``. A stream has no ``size``."""

    def __init__(self, file: io.BufferedIOBase, name: str, path: Path | None, outer: "Input | None" = None) -> None:
        self.name, self.outer, self._file, self.guesses = name, outer, file, Guesses()
        self.size: int | None = outer.size if outer else file_size(file)
        self.path = None if self.size is None else path
        """Set if the file can be opened a second time."""
        self.member: str | None = None
        """Its name in a zip archive."""
        self.is_workbook = self.ended = self._limit_checked = False
        self.bytes_read, self._count, self._head = 0, 0, b""

    def head(self, suffices: Callable[[bytes], object]) -> bytes:
        """The first bytes, which `read` has still to give. A stream is waited for until its head suffices."""
        while len(self._head) < _HEAD_BYTES and not suffices(self._head) and (more := self._take(_HEAD_BYTES)):
            self._head += more
        return self._head

    def read(self, size: int) -> bytes:
        """At most ``size`` bytes. On a pipe, no more than have arrived. Nothing means the end."""
        data = self._head[self._count : self._count + size]
        data += b"" if data and self.size is None else self._take(size - len(data))
        self._count += len(data)
        packed = (self.outer or self)._count
        self.ended, self.bytes_read = not data, self.outer._file.tell() if self.outer and self.member else packed
        self._check_size(self._count, packed)
        if self._count > max(_SUSPECT_BYTES, UNPACKED_RATIO * packed) and self.path and not self._limit_checked:
            self._limit_checked = True
            with self.again() as whole:  # Unpacking alone is far quicker than reading the rows.
                while whole.read(2**22):
                    pass
        return data

    def _take(self, size: int) -> bytes:
        with _unpacking(self.name):
            return self._file.read1(size) if self.size is None else self._file.read(size)

    def unpacked(self, member: str | None) -> "Input":
        head = self.head(re.compile(rb"[\r\n]|.{10}").search)
        for library, signature in _PACKERS.items():
            if re.match(signature, head):
                return Input(importlib.import_module(library).open(self), self.name, self.path, self)
        if head.startswith((_ZIP, _OLD_WORKBOOK)) and self.path is None:
            raise DataError(f"{self.name} is a zip archive or a workbook, which must be given by its file name.")
        self.is_workbook = head.startswith(_OLD_WORKBOOK)
        with _unpacking(self.name):
            return self._unzipped(zipfile.ZipFile(self._file), member) if head.startswith(_ZIP) else self

    def _unzipped(self, archive: zipfile.ZipFile, member: str | None) -> "Input":
        # Folders, and what macOS adds to an archive, are no tables.
        names = [name for name in archive.namelist() if not re.search(r"/$|(?:^|/)(?:\.[^./]|__MACOSX/)", name)]
        if any(name.startswith("xl/workbook.") for name in names) or {"mimetype", "content.xml"} <= set(names):
            self.is_workbook = True
            self._check_size(sum(each.file_size for each in archive.infolist()), 0)
            return self
        if member is None and len(names) > 1:
            listed = ", ".join(names[:10]) + (", ..." if len(names) > 10 else "")
            raise TableOptionError(f"{self.name} holds {len(names):,} files: {listed}. Choose one with --sheet.")
        member = choose_part(self.name, "file", names, member or "1")
        inner = Input(cast(zipfile.ZipExtFile, archive.open(member)), self.name, self.path, self)
        inner.member = member
        return inner

    def _check_size(self, unpacked: int, packed: int) -> None:
        if unpacked > max(UNPACKED_BYTES, UNPACKED_RATIO * max(self.size or 0, packed)):
            raise DataError(
                f"{self.name} unpacks to more than the limit: {UNPACKED_BYTES >> 20} MiB, or {UNPACKED_RATIO} "
                "times its own size if that is more. If it is sound, unpack it first."
            )

    @contextlib.contextmanager
    def again(self) -> Iterator["Input"]:
        """The same bytes from their start, for a file that has a `path`. No guess about them is said twice."""
        assert self.path is not None
        with open_input(self.path, self.member) as other:
            other.name, other.guesses, other._limit_checked = self.name, Guesses(is_silent=True), self._limit_checked
            yield other


@contextlib.contextmanager
def open_input(path: Path | str, member: str | None) -> Iterator[Input]:
    """``-`` is standard input. ``member`` chooses among the files of a zip archive."""
    if str(path) == "-":
        if sys.stdin is None:
            raise DataError("Standard input is closed.")
        yield Input(cast(io.BufferedIOBase, sys.stdin.buffer), "standard input", None).unpacked(member)
        return
    with contextlib.ExitStack() as stack:
        with reading(path):
            file = stack.enter_context(open(path, "rb"))
        yield Input(file, str(Path(path)), Path(path)).unpacked(member)


@contextlib.contextmanager
def _unpacking(name: str) -> Iterator[None]:
    with reading(name):
        try:
            yield
        except Exception as error:
            damage = isinstance(error, EOFError | zlib.error | zipfile.BadZipFile | RuntimeError)
            if damage or type(error).__name__ == "LZMAError" or (isinstance(error, OSError) and not error.errno):
                cause = "it is cut short" if isinstance(error, EOFError) else str(error).rstrip(".")
                raise DataError(f"Cannot unpack {name}: {cause}.") from None
            raise


def choose_part(file: str, kind: str, names: Sequence[str], wanted: str) -> str:
    """A sheet or a member, which is given as a column is."""
    if (index := column_index(file, names, wanted)) is None:
        raise DataError(f"{file} has no {kind} {wanted!r}.{suggest(wanted, names)}")
    return names[index]


def file_size(file: io.IOBase | IO[str]) -> int | None:
    """``None`` for a pipe or a device."""
    with contextlib.suppress(OSError, ValueError):
        status = os.fstat(file.fileno())
        return status.st_size if stat.S_ISREG(status.st_mode) else None
    return None
