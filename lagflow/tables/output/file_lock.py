"""One run at a time for a checkpoint or a partial output."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from lagflow.support.errors import DataError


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
    except NotImplementedError:  # Some network file systems have no locks.
        pass
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror or error}.") from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows refuses, and there the release removes it.
            os.unlink(lock.lock_file)
        lock.release()
