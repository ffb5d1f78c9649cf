"""Writing files so that nothing is lost."""

import contextlib
import errno
import os
import platform
import stat
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Any, BinaryIO, Literal, TextIO, overload

from .errors import DataError

_STANDARD_STREAMS = {"/dev/stdout": 1, "/dev/fd/1": 1, "/dev/stderr": 2, "/dev/fd/2": 2}


def is_closed_pipe(error: BaseException | None) -> bool:
    """Whether a reader has seen enough. Windows reports that as an invalid argument."""
    is_invalid = isinstance(error, OSError) and error.errno == errno.EINVAL and error.filename is None
    return isinstance(error, BrokenPipeError) or (is_invalid and platform.system() == "Windows")


@overload
def atomic_write(path: Path | str, *, binary: Literal[False] = False) -> AbstractContextManager[TextIO]: ...
@overload
def atomic_write(path: Path | str, *, binary: Literal[True]) -> AbstractContextManager[BinaryIO]: ...
@overload
def atomic_write(path: Path | str, *, binary: bool) -> AbstractContextManager[IO[Any]]: ...
def atomic_write(path: Path | str, *, binary: bool = False) -> AbstractContextManager[IO[Any]]:
    """An open file that takes the place of ``path`` when the ``with`` block ends without an error.

    Until then an earlier file is untouched. Its permissions are kept, and a symbolic link is followed. Devices and
    pipes cannot be replaced, and are written directly. Text is UTF-8 with ``\\n`` line ends. An `OSError` becomes a
    `DataError`, except for `BrokenPipeError`, which only means that the reader has seen enough.
    """
    return _write(Path(path), binary)


@contextlib.contextmanager
def _write(path: Path, binary: bool) -> Iterator[IO[Any]]:
    try:
        with _destination(path, binary) as file:
            yield file
    except BrokenPipeError:
        raise
    except FileNotFoundError as error:
        cause = error.strerror if path.parent.is_dir() else f"the folder {path.parent} does not exist"
        raise DataError(f"Cannot write {path}: {cause}.") from None
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror or error}.") from None


def _destination(path: Path, binary: bool) -> AbstractContextManager[IO[Any]]:
    if descriptor := _STANDARD_STREAMS.get(str(path)):
        # Opening the name again would truncate a file that the shell is appending to.
        return _open(os.dup(descriptor), binary)
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        return _replacement(path.resolve(), None, binary)
    if not stat.S_ISREG(mode):
        return _open(path, binary)
    if not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "the file is read-only")
    return _replacement(path.resolve(), stat.S_IMODE(mode), binary)


def _open(file: Path | int, binary: bool) -> IO[Any]:
    return open(file, "wb") if binary else open(file, "w", encoding="utf-8", newline="\n")


@contextlib.contextmanager
def _replacement(target: Path, permissions: int | None, binary: bool) -> Iterator[IO[Any]]:
    draft = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.tmp")
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    try:
        with _open(os.open(draft, flags, 0o666 if permissions is None else permissions), binary) as file:
            if permissions is not None:
                with contextlib.suppress(OSError):  # Memory cards have no permissions to set.
                    draft.chmod(permissions)
            # The caller's library may close the file that it is given.
            descriptor = os.dup(file.fileno())
            try:
                yield file
                file.close()
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        draft.replace(target)
    except BaseException:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise
    _sync_folder(target.parent)


def _sync_folder(folder: Path) -> None:
    """Makes a renaming survive a power cut, on the systems that can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def refuse_overwrite(output: Path | str | None, *inputs: Path | str | None) -> None:
    """Raises a `DataError` if writing ``output`` would replace one of ``inputs``, under any name or link.

    ``None`` is no file. ``-`` is standard output as the output, and standard input as an input.
    """
    if output is None:
        return
    written = _identity(output, 1)
    for source in inputs:
        if source is not None and written is not None and written == _identity(source, 0):
            name = "on standard input" if str(source) == "-" else source
            raise DataError(f"Writing to {output} would overwrite the input {name}. Choose another output file.")


def _identity(path: Path | str, standard_stream: int) -> tuple[int, int] | str | None:
    """What is equal for two names of one file. Devices and pipes have none, since writing does not replace them."""
    try:
        status = os.stat(standard_stream if str(path) == "-" else path)
    except OSError:
        return None if str(path) == "-" else os.path.realpath(path)
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
