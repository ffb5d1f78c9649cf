"""Machine code on disk. The cache is only ever a shortcut: any trouble with it means compiling again."""

import contextlib
import hashlib
import os
import sys
import tempfile
from pathlib import Path

MOST_FILES = 2000
"""Beyond this, the older half is removed."""


def folder() -> Path | None:
    """``LAGFLOW_CACHE``, which turns the cache off if it is empty, or else the platform's place for caches."""
    if (chosen := os.environ.get("LAGFLOW_CACHE")) is not None:
        return Path(chosen) if chosen else None
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    try:
        return Path(base or Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")) / "lagflow"
    except RuntimeError:
        return None


def _seal(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def fetch(key: str) -> bytes | None:
    """The code stored under a key, if it is whole and nobody but this user could have written it."""
    if (place := folder()) is None or not os.path.isfile(place / f"{key}.o"):
        return None
    try:
        with open(place / f"{key}.o", "rb") as file:
            status, stored = os.fstat(file.fileno()), file.read()
    except OSError:
        return None
    if hasattr(os, "geteuid") and (status.st_uid not in (os.geteuid(), 0) or status.st_mode & 0o022):
        return None
    return stored[32:] if stored[:32] == _seal(key, stored[32:]) else None


def keep(key: str, code: bytes) -> None:
    """Renaming a finished file into place lets processes share the folder without a lock."""
    if (place := folder()) is None:
        return
    with contextlib.suppress(OSError):
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor, draft = tempfile.mkstemp(dir=place, suffix=".part")
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(_seal(key, code) + code)
            os.replace(draft, place / f"{key}.o")
        finally:
            Path(draft).unlink(missing_ok=True)
        ours = [path for path in place.glob("*.o") if len(path.stem) == len(key)]
        if len(ours) > MOST_FILES:
            for path in sorted(ours, key=os.path.getmtime)[: MOST_FILES // 2]:
                path.unlink()
