"""Machine code and programs on disk. The cache is only a shortcut: any trouble with it means working them out again."""

import contextlib
import hashlib
import os
import sys
import tempfile
from pathlib import Path

MOST_FILES = 2000
"""Beyond this many of one kind, the older half is removed."""


def folder() -> Path | None:
    """``LAGFLOW_CACHE``, which turns the cache off if it is empty, or else the platform's place for caches."""
    if (chosen := os.environ.get("LAGFLOW_CACHE")) is not None:
        return Path(chosen) if chosen else None
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    try:
        return Path(base or Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")) / "lagflow"
    except RuntimeError:
        return None


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def fetch(key: str, suffix: str) -> bytes | None:
    """What is stored under a key, if it is whole and nobody but this user could have written it."""
    if (place := folder()) is None or not os.path.isfile(place / (key + suffix)):
        return None
    try:
        with open(place / (key + suffix), "rb") as file:
            status, stored = os.fstat(file.fileno()), file.read()
    except OSError:
        return None
    if hasattr(os, "geteuid") and (status.st_uid not in (os.geteuid(), 0) or status.st_mode & 0o022):
        return None
    return stored[32:] if stored[:32] == _seal(key, stored[32:]) else None


def keep(key: str, suffix: str, content: bytes) -> None:
    """Renaming a finished file into place lets processes share the folder without a lock."""
    if (place := folder()) is None:
        return
    with contextlib.suppress(OSError):
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor, draft = tempfile.mkstemp(dir=place, suffix=".part")
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(_seal(key, content) + content)
            os.replace(draft, place / (key + suffix))
        finally:
            Path(draft).unlink(missing_ok=True)
        ours = [path for path in place.glob(f"*{suffix}") if len(path.stem) == len(key)]
        if len(ours) > MOST_FILES:
            for path in sorted(ours, key=os.path.getmtime)[: MOST_FILES // 2]:
                path.unlink()
