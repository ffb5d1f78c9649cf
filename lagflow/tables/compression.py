"""The bytes of a file or a stream, unpacked as they are read if they are compressed."""

import contextlib
import io
import os
import re
import stat
import sys
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, cast

from lagflow.support.errors import DataError, TableOptionError, suggest
from lagflow.support.text_encodings import reading

UNPACKED_BYTES = 2**29
UNPACKED_RATIO = 100
"""A file may unpack to `UNPACKED_BYTES`, or to so many times its own size if that is more."""
_HEAD_BYTES = 2**12
_SUSPECT_BYTES = 2**20
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class _Counted(io.RawIOBase):
    """A file whose first bytes have been looked at, and whose reads never wait for more than has arrived."""

    def __init__(self, file: io.BufferedIOBase, size: int) -> None:
        self.head = self._unread = file.read1(size)
        self.count = 0
        self._file = file

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        data, self._unread = self._unread[:size] or self._file.read1(size), self._unread[size:]
        self.count += len(data)
        return data


class Input:
    """``head`` is the start of the unpacked bytes, which `read` has still to give."""

    def __init__(self, file: io.BufferedIOBase, name: str, path: Path | None, member: str | None) -> None:
        self.name, self._member = name, member
        self.size = _file_size(file)
        self.path = None if self.size is None else path
        """Set if the file can be opened a second time."""
        self.is_archive = self.is_workbook = self.ended = False
        self._unpacked, self._limit_checked = 0, False
        self._whole = 0
        """The unpacked size, where the container states it."""
        with self._reading():
            self._packed = _Counted(file, _HEAD_BYTES if self.size else 2**19)
            self._stream = self._unpacker(file)
            self.head = self._packed.head if self._stream is None else self._stream.read1(_HEAD_BYTES)
        self._unread = b"" if self._stream is None else self.head

    def _unpacker(self, file: io.BufferedIOBase) -> io.BufferedIOBase | None:
        head, packed = self._packed.head, cast(IO[bytes], self._packed)
        if head.startswith(b"\x1f\x8b"):
            import gzip

            return gzip.open(packed)
        if head.startswith(b"BZh") and head[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
            import bz2

            return bz2.open(packed)
        if head.startswith(b"\xfd7zXZ\0"):
            import lzma

            return lzma.open(packed)
        if head.startswith((_ZIP, _OLD_WORKBOOK)) and self.path is None:
            raise DataError(f"{self.name} is a zip archive or a workbook, which must be given by its file name.")
        self.is_workbook = head.startswith(_OLD_WORKBOOK)
        return self._open_member(zipfile.ZipFile(file)) if head.startswith(_ZIP) else None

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
        member = archive.getinfo(names[choose_part(self.name, "file", names, self._member or "1")])
        if member.flag_bits & 1:
            raise DataError(f"{self.name} needs a password. Unpack it first.")
        self.is_archive, self._limit_checked, self._whole = True, True, member.file_size
        self._check_size(member.file_size)
        stream = archive.open(member)
        assert isinstance(stream, zipfile.ZipExtFile)
        return stream

    @property
    def is_packed(self) -> bool:
        return self._stream is not None

    @property
    def bytes_read(self) -> int:
        """Of those that `size` counts."""
        return (self.size or 0) * self._unpacked // self._whole if self._whole else self._packed.count

    def read(self, size: int) -> bytes:
        """At most ``size`` bytes. On a pipe, no more than have arrived. Nothing means the end."""
        with self._reading():
            if self._stream is None:
                data = self._packed.read(size)
                data += self._packed.read(size - len(data)) if self.size and len(data) < size else b""
            else:
                data, self._unread = self._unread[:size], self._unread[size:]
                if self.size:
                    data += self._stream.read(size - len(data))
                data = data or self._stream.read1(size)
                self._count(len(data))
        self.ended = not data
        return data

    def _count(self, size: int) -> None:
        self._unpacked += size
        self._check_size(self._unpacked)
        suspect = self._unpacked > max(_SUSPECT_BYTES, UNPACKED_RATIO * self._packed.count)
        if suspect and self.path and not self._limit_checked:
            # Unpacking alone is far quicker than reading the rows.
            self._limit_checked = True
            with self.again() as whole:
                while whole.read(2**22):
                    pass

    def _check_size(self, unpacked: int) -> None:
        if unpacked > max(UNPACKED_BYTES, UNPACKED_RATIO * (self.size or self._packed.count)):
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
                damage = isinstance(error, EOFError | zlib.error | zipfile.BadZipFile | NotImplementedError)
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


def _file_size(file: io.BufferedIOBase) -> int | None:
    try:
        status = os.fstat(file.fileno())
    except (OSError, ValueError):
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None
