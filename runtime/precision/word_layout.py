"""A network with what the user asks of its words: ranges of wires, wide blocks and the binary points of ports.

Where two kinds of word meet, a register is put between that copies the one to the other.
"""

import math
from dataclasses import replace

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.program import Program
from lagflow.support.errors import DataError, suggest

from .formats import WORD_BITS, Scaling, range_of
from .network_building import network_of
from .sum_networks import ZERO, Network, Register, Term
from .wide_blocks import wide_blocks


def laid_out(program: Program, precision: str, scaling: Scaling) -> tuple[Network, Array]:
    """The network, with its coefficients still exact, and the range of each entry of its inputs."""
    network = network_of(program)
    ranges = np.concatenate([np.zeros(0), *scaling.input_ranges(program.inputs).values()])
    layout = _Layout(network)
    for name, given in scaling.wire_ranges(program.inputs).items():
        layout.limit(name, given)
    ranges = np.minimum(ranges, [layout.registers[number].limit for number in network.entering])
    if WORD_BITS[precision] == 16 and scaling.wide is not False:
        every = {register.block for register in network.registers}
        layout.widen(every if scaling.wide is True else wide_blocks(network, ranges, scaling.wide or ()))
    for name in scaling.fraction_bits:
        layout.set_point(name, scaling)
    return layout.joined(), ranges


class _Layout:
    def __init__(self, network: Network) -> None:
        self.network, self.registers, self.outputs = network, list(network.registers), dict(network.outputs)
        self.narrowed: dict[int, int] = {}

    def limit(self, name: str, given: object) -> None:
        if name not in (wires := self.network.wires):
            if any(state.startswith(f"{name.partition(':')[0]}:") for state in wires):
                raise DataError(f"ranges: there is no state {name!r}.{suggest(name, wires)}")
            return  # These outputs do not need it.
        entries = self.network.wires[name].ravel().tolist()
        for number, size in zip(entries, range_of(name, given, len(entries)).tolist(), strict=True):
            if number != ZERO:
                self.registers[number] = self.registers[number]._replace(limit=min(size, self.registers[number].limit))

    def widen(self, blocks: set[str]) -> None:
        for number, register in enumerate(self.registers):
            if register.block in blocks and (register.terms or register.kind == "state"):
                self.registers[number] = register._replace(wide=True)

    def set_point(self, name: str, scaling: Scaling) -> None:
        inputs, outputs = self.network.inputs, self.network.outputs
        if name in inputs:
            for number, exponent in zip(inputs[name].flat, scaling.exponents(name, inputs[name].size), strict=True):
                self.registers[number] = self.registers[number]._replace(exponent=exponent)
        if name in outputs:
            pairs = zip(outputs[name].flat, scaling.exponents(name, outputs[name].size), strict=True)
            copies = [self._copy(int(number), Register("sum", name, exponent=exponent)) for number, exponent in pairs]
            self.outputs[name] = np.reshape(copies, outputs[name].shape)

    def _copy(self, source: int, like: Register) -> int:
        self.registers.append(like._replace(kind="sum", terms=(Term(1.0, source),) * (source != ZERO)))
        return len(self.registers) - 1

    def _narrow(self, number: int) -> int:
        """The register itself or, if it is wide, its one narrow copy."""
        if self.registers[number].wide and number not in self.narrowed:
            self.narrowed[number] = self._copy(number, Register("sum", self.registers[number].block))
        return self.narrowed.get(number, number)

    def _stored(self, read: int, written: int) -> int:
        """What a delay takes in. It keeps its words as they come, so any range of its own is put on that."""
        state, source = self.registers[read], self.registers[written]
        self.registers[read] = state._replace(limit=math.inf)
        is_alike = state.wide == source.wide and state.limit == math.inf and source.exponent is None
        return written if is_alike or written == ZERO else self._copy(written, state)

    def joined(self) -> Network:
        for number, register in enumerate(self.registers[: len(self.network.registers)]):
            if not register.wide:
                terms = tuple(term._replace(source=self._narrow(term.source)) for term in register.terms)
                self.registers[number] = register._replace(terms=terms)
        lines = [line._replace(written=self._stored(line.read, line.written)) for line in self.network.lines]
        outputs = {
            name: np.array([self._narrow(int(number)) for number in entries.flat], np.intp).reshape(entries.shape)
            for name, entries in self.outputs.items()
        }
        return replace(self.network, registers=self.registers, lines=lines, outputs=outputs).in_order()
