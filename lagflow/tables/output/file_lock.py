"""One run at a time for a checkpoint or a partial output."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path

from lagflow.support.errors import DataError
from lagflow.support.messages import warn

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """The lock is the operating system's, so it ends with the process, however that ends."""
    import filelock

    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise DataError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    lock = filelock.FileLock(target.with_name(f".{target.name}.lock"), blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise DataError(f"{path} is in use by another run. Wait for that to end, or choose another file.") from None
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise DataError(f"Cannot write {path}: {error.strerror or error}.") from None
        warn(f"{path} cannot be locked on its file system, so make sure that no other run is using it.")
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows refuses, and there the release removes it.
            os.unlink(lock.lock_file)
        lock.release()
