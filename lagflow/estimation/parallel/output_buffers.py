"""The arrays in which threads gather the results of many series."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.angle_ranges import Ranges, wrap
from lagflow.support.locks import Lock


class OutputBuffers:
    """One array for each output, with the series end to end. Threads write to different series without a lock."""

    def __init__(self, lengths: Sequence[int]) -> None:
        self.loglik = np.full(len(lengths), np.nan)
        self.failures: dict[int, Exception] = {}
        self.shared: dict[int, Array] = {}
        """The covariances of the series that need none of their own."""
        self.innovation_sums: dict[int, Array] = {}
        self._starts: NDArray[np.intp] = np.cumsum([0, *lengths])
        self._arrays: dict[str, Array] = {}
        self._lock = Lock()

    def _array(self, name: str, shape: tuple[int, ...]) -> Array:
        """That of an output, given the shape of one row of it."""
        with self._lock:
            if name not in self._arrays:
                self._arrays[name] = _allocate((int(self._starts[-1]), *shape), bool if name == "rejected" else float)
            return self._arrays[name]

    def put(self, numbers: list[int], outputs: Mapping[str, Array]) -> None:
        """The outputs of series of one length, in rising order, each with the series first."""
        for name in outputs.keys() & {"x", "P", "rejected", "weights"}:
            values = outputs[name] if name == "P" else outputs[name][..., 0]
            array = self._array(name, values.shape[2:])
            if numbers[-1] - numbers[0] == len(numbers) - 1:  # Neighbours take one plain copy.
                array[self._starts[numbers[0]] : self._starts[numbers[-1] + 1]].reshape(values.shape)[:] = values
            else:
                array[self._starts[numbers][:, None] + np.arange(values.shape[1])] = values
        if "loglik" in outputs:
            self.loglik[numbers] = outputs["loglik"].reshape(len(numbers), -1).sum(axis=1)
        if "tally" in outputs:
            self.innovation_sums.update(zip(numbers, outputs["tally"].sum(axis=1), strict=True))

    def wrap_states(self, ranges: Ranges) -> None:
        wrap(self._arrays["x"], ranges)

    def gathered(self, name: str, stacked: bool) -> Array | list[Array] | None:
        """An output as one array with a series axis, or as a list. None if the job has no such output."""
        count, shared, starts = len(self.loglik), self.shared if name == "P" else {}, self._starts.tolist()
        if (sample := next(iter(shared.values()), self._arrays.get(name))) is None:
            return None
        if stacked and len(shared) == count and all(each is sample for each in shared.values()):
            return np.broadcast_to(sample, (count, *sample.shape))

        def own(number: int) -> Array:
            array = self._arrays[name] if name in self._arrays else self._array(name, sample.shape[1:])
            return array[starts[number] : starts[number + 1]]

        for number in self.failures:
            own(number)[:] = 0 if name == "rejected" else np.nan
        if not stacked:
            return [shared[number] if number in shared else own(number) for number in range(count)]
        for number, array in shared.items():
            own(number)[:] = array
        return self._arrays[name].reshape(count, starts[1], *sample.shape[1:])


def _allocate(shape: tuple[int, ...], kind: type) -> Array:
    try:
        return np.empty(shape, kind)
    except MemoryError:
        raise MemoryError(f"the results of {shape[0]:,} rows do not fit; smooth_parquet works in parts") from None
