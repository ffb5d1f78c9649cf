"""The options that may let a refused file be read. Each is tried on the file before it is advised."""

import shlex
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from lagflow.support.errors import DataError, TableOptionError

Changes = Mapping[str, str | int | bool | tuple[str, ...]]
"""Values for the fields of `TableOptions`."""
_MOST_STEPS = 4


class Remedy(NamedTuple):
    changes: Changes
    case: str = ""
    """When it is the right one, such as "it marks a missing value"."""

    @property
    def flags(self) -> str:
        return " ".join(_flag(name.replace("_", "-"), value) for name, value in self.changes.items())

    def then(self, later: "Remedy") -> "Remedy":
        earlier, more = (one.changes.get("missing") for one in (self, later))
        both = {"missing": earlier + more} if isinstance(earlier, tuple) and isinstance(more, tuple) else {}
        changes = {**self.changes, **later.changes, **both}
        return Remedy(changes, " and ".join(dict.fromkeys(filter(None, (self.case, later.case)))))


class Unreadable(TableOptionError):
    line = 0
    """That of the bad cell, if that is the cause."""

    def __init__(self, cause: str, *remedies: Remedy) -> None:
        super().__init__(cause, *remedies)
        self.cause, self.remedies = cause, remedies

    def __str__(self) -> str:
        plain = " or ".join(remedy.flags for remedy in self.remedies if not remedy.case)
        cases = [f"If {remedy.case}, add {remedy.flags}." for remedy in self.remedies if remedy.case]
        return " ".join([self.cause, *([f"Add {plain}."] if plain else []), *cases])

    def tried(self, read: Callable[[Changes], object]) -> "Unreadable":
        """With only the remedies under which the file can be ``read``, each with any others that it then needs."""
        obstacles: list[DataError] = []
        if working := [whole for remedy in self.remedies for whole in _completed(remedy, read, obstacles)]:
            return Unreadable(self.cause, *working)
        last = obstacles[0].cause if isinstance(obstacles[0], Unreadable) else obstacles[0]
        return Unreadable(f"{self.cause} No option reads the whole file, since {self.remedies[0].flags} meets {last}")


def _completed(
    remedy: Remedy, read: Callable[[Changes], object], obstacles: list[DataError], steps: int = _MOST_STEPS
) -> Iterator[Remedy]:
    try:
        read(remedy.changes)
    except DataError as error:
        obstacles.append(error)
        # A fault that shows only once cells have been moved is a sign that they were moved to the wrong place.
        if isinstance(error, Unreadable) and steps > 1 and "ragged" not in remedy.changes:
            for later in error.remedies:
                if later.changes.keys() & remedy.changes.keys() <= {"missing"}:
                    yield from _completed(remedy.then(later), read, obstacles, steps - 1)
    else:
        yield remedy


def _flag(name: str, value: str | int | bool | tuple[str, ...]) -> str:
    if isinstance(value, tuple):  # After a space, -999 would be taken for a flag.
        return " ".join(f"--{name}={shlex.quote(each)}" for each in value)
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    return f"--{name} {shlex.quote(str(value))}"
