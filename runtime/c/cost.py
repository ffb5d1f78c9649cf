"""What a header asks of its target: memory, and multiplications."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lagflow.support.messages import counted

BYTES = {"int16_t": 2, "int32_t": 4, "int64_t": 8, "float": 4, "double": 8}


@dataclass(frozen=True)
class Cost:
    state_bytes: int
    """The size of the state's struct. A target that aligns nothing, as an AVR, saves a few bytes of padding."""
    table_bytes: int
    """Of the constant arrays that a step reads. A single number, as each coefficient in fixed point, is in the code."""
    multiplications: int
    """In a step with no input missing, once the start is over. Those that only find a place in memory are left out."""
    varies: bool = False
    """Whether the data decide how often some loop runs. Each such loop is counted as running once."""

    def __str__(self) -> str:
        products = f"{counted(self.multiplications, 'multiplication')} in a step"
        caveat = ", if each loop whose length depends on the data runs once" if self.varies else ""
        memory = f"{counted(self.state_bytes, 'byte')} of state, {counted(self.table_bytes, 'byte')} of tables"
        return f"{memory}, {products}{caveat}"


class Code(NamedTuple):
    text: str
    cost: Cost


class Member(NamedTuple):
    """A member of the state: a single number, or an array of this shape."""

    kind: str
    name: str
    shape: tuple[int, ...]
    remark: str

    @property
    def field(self) -> tuple[str, str]:
        return f"{self.kind} {self.name}{''.join(f'[{size}]' for size in self.shape)};", self.remark


def struct_bytes(members: Sequence[Member]) -> int:
    """Each member starts at a multiple of the size of its type, and the whole is a multiple of the largest."""
    end = 0
    for member in members:
        size = BYTES[member.kind]
        end += -end % size + size * math.prod(member.shape)
    return end + -end % max(BYTES[member.kind] for member in members)
