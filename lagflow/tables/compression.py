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

UNPACKED_BYTES = 2**29
UNPACKED_RATIO = 100
"""A file may unpack to `UNPACKED_BYTES`, or to so many times its own size if that is more."""
_HEAD_BYTES = 2**16
_SUSPECT_BYTES = 2**20
_PACKERS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh.(?:1AY&SY|\x17rE8P\x90)", "lzma": rb"\xfd7zXZ\0"}
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class _Peekable(io.RawIOBase):
    """Bytes whose ``head`` can be looked at before it is read. A ``live`` read takes no more than has arrived."""

    def __init__(self, file: io.BufferedIOBase, live: bool) -> None:
        self.head, self.count, self._live = b"", 0, live
        self._take = file.read1 if live else file.read

    def peek(self, suffices: Callable[[bytes], object]) -> bytes:
        while len(self.head) < _HEAD_BYTES and not suffices(self.head) and (more := self._take(_HEAD_BYTES)):
            self.head += more
        return self.head

    def read(self, size: int = -1) -> bytes:
        data = self.head[self.count : self.count + size]
        if not (data and self._live):
            data += self._take(size - len(data))
        self.count += len(data)
        return data


class Input:
    """A file or a stream. ``size`` is ``None`` for a stream, and ``bytes_read`` counts as it does."""

    def __init__(self, file: io.BufferedIOBase, name: str, path: Path | None, member: str | None) -> None:
        self.name, self._file, self._member = name, file, member
        self.size, self.bytes_read = file_size(file), 0
        self.path = None if self.size is None else path
        """Set if the file can be opened a second time."""
        self.is_archive = self.is_workbook = self.ended = self._limit_checked = False
        with self._reading():
            self._packed = _Peekable(file, self.size is None)
            unpacker = self._unpacker(self._packed.peek(re.compile(rb"[\r\n]|.{10}").search))
        self.is_packed = unpacker is not None
        self._stream = _Peekable(unpacker, self.size is None) if unpacker else self._packed

    def _unpacker(self, head: bytes) -> io.BufferedIOBase | None:
        for library, signature in _PACKERS.items():
            if re.match(signature, head):
                return cast(io.BufferedIOBase, importlib.import_module(library).open(self._packed))
        if head.startswith((_ZIP, _OLD_WORKBOOK)) and self.path is None:
            raise DataError(f"{self.name} is a zip archive or a workbook, which must be given by its file name.")
        self.is_workbook = head.startswith(_OLD_WORKBOOK)
        return self._open_member(zipfile.ZipFile(self._file)) if head.startswith(_ZIP) else None

    def _open_member(self, archive: zipfile.ZipFile) -> io.BufferedIOBase | None:
        names = archive.namelist()
        if any(name.startswith("xl/workbook.") for name in names) or {"mimetype", "content.xml"} <= set(names):
            self.is_workbook = True
            self._check_size(sum(member.file_size for member in archive.infolist()))
            return None
        # Folders, and what macOS adds to an archive, are no tables.
        names = [name for name in names if not re.search(r"/$|(?:^|/)(?:\.[^./]|__MACOSX/)", name)]
        if not names:
            raise DataError(f"{self.name} is a zip archive with no file in it.")
        if self._member is None and len(names) > 1:
            listed = ", ".join(names[:10]) + (", ..." if len(names) > 10 else "")
            raise TableOptionError(f"{self.name} holds {len(names):,} files: {listed}. Choose one with --sheet.")
        member = names[choose_part(self.name, "file", names, self._member or "1")]
        self.is_archive = self._limit_checked = True
        self._check_size(archive.getinfo(member).file_size)
        return cast(zipfile.ZipExtFile, archive.open(member))

    def head(self, suffices: Callable[[bytes], object]) -> bytes:
        """The first unpacked bytes, which `read` has still to give. A stream is waited for until its head suffices."""
        with self._reading():
            return self._stream.peek(suffices)

    def read(self, size: int) -> bytes:
        """At most ``size`` bytes. On a pipe, no more than have arrived. Nothing means the end."""
        with self._reading():
            data = self._stream.read(size)
        self.ended, self.bytes_read = not data, self._file.tell() if self.is_archive else self._packed.count
        self._check_size(unpacked := self._stream.count)
        suspect = unpacked > max(_SUSPECT_BYTES, UNPACKED_RATIO * self._packed.count)
        if suspect and self.path and not self._limit_checked:  # Unpacking alone is far quicker than reading the rows.
            self._limit_checked = True
            with self.again() as whole:
                while whole.read(2**22):
                    pass
        return data

    def _check_size(self, unpacked: int) -> None:
        if unpacked > max(UNPACKED_BYTES, UNPACKED_RATIO * max(self.size or 0, self._packed.count)):
            raise DataError(
                f"{self.name} unpacks to more than the limit: {UNPACKED_BYTES >> 20} MiB, or {UNPACKED_RATIO} "
                "times its own size if that is more. If it is sound, unpack it first."
            )

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        with reading(self.name):
            try:
                yield
            except Exception as error:
                damage = isinstance(error, EOFError | zlib.error | zipfile.BadZipFile | RuntimeError)
                if damage or type(error).__name__ == "LZMAError" or (isinstance(error, OSError) and not error.errno):
                    cause = "it is cut short" if isinstance(error, EOFError) else str(error).rstrip(".")
                    raise DataError(f"Cannot unpack {self.name}: {cause}.") from None
                raise

    @contextlib.contextmanager
    def again(self) -> Iterator["Input"]:
        """The same bytes from their start, for a file that has a `path`."""
        assert self.path is not None
        with open_input(self.path, self._member) as other:
            other._limit_checked = self._limit_checked
            yield other


@contextlib.contextmanager
def open_input(path: Path | str, member: str | None) -> Iterator[Input]:
    """``-`` is standard input. ``member`` chooses among the files of a zip archive."""
    if str(path) == "-":
        if sys.stdin is None:
            raise DataError("Standard input is closed.")
        yield Input(cast(io.BufferedIOBase, sys.stdin.buffer), "standard input", None, member)
        return
    with contextlib.ExitStack() as stack:
        with reading(path):
            file = stack.enter_context(open(path, "rb"))
        yield Input(file, str(Path(path)), Path(path), member)


def choose_part(file: str, kind: str, names: Sequence[str], wanted: str) -> int:
    """The index of a sheet or a member, given by name in any case or by its position from 1."""
    for spell in (str, str.casefold):
        if spell(wanted) in (spelled := list(map(spell, names))):
            return spelled.index(spell(wanted))
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise DataError(f"{file} has no {kind} {wanted!r}.{suggest(wanted, names)}")


def file_size(file: io.IOBase | IO[str]) -> int | None:
    """``None`` for a pipe or a device."""
    with contextlib.suppress(OSError, ValueError):
        status = os.fstat(file.fileno())
        return status.st_size if stat.S_ISREG(status.st_mode) else None
    return None
