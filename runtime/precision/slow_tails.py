"""Sums over the long tail of a response, at a cost that grows only with the logarithm of its length.

After some hundreds of steps only a few slow modes are left. They span the leading part of an ordered Schur form, whose
powers keep their digits where those of a filter's own matrix would not.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lagflow.blocks.symbolic.operations import Array

MOST_MODES, LARGEST_LOOP = 24, 600
GONE = 1e-20
"""A mode that has fallen to this share of its start is left out."""
LASTING = 1e-11
"""A pole this near the unit circle is on it, as it is for the verdict."""
EXACT_ENTRIES, ENTRIES_AT_ONCE = 10**8, 2**15
"""So many are added up one by one, in about half a second."""
SAMPLES = 2048


@dataclass(frozen=True)
class Tail:
    """The response ``C T^k X`` from ``k = 0`` on, with a column for each cause. All its modes decay."""

    C: Array
    T: Array
    X: Array

    @classmethod
    def of(cls, A: Array, C: Array, state: Array, age: int) -> Tail | None:
        """That of ``C A^k state``, whose cause lies ``age`` steps back. None if a mode lasts, or many are left."""
        import networkx as nx
        from scipy.linalg import matrix_balance, schur

        # In block triangular order, the poles of each section are found as accurately as if it stood alone.
        sections = nx.condensation(nx.DiGraph(A != 0))
        if max(len(sections.nodes[section]["members"]) for section in sections) > LARGEST_LOOP:
            return None
        order = [each for section in nx.topological_sort(sections) for each in sections.nodes[section]["members"]]
        A, C, state = A[np.ix_(order, order)], C[:, order], state[order]
        balanced, (scales, _) = matrix_balance(A, permute=False, separate=True)

        def is_slow(real: float, imaginary: float = 0.0) -> bool:
            return bool(math.hypot(real, imaginary) > GONE ** (1 / age))

        try:
            T, Q, count = schur(balanced, sort=is_slow)
        except np.linalg.LinAlgError:
            return None
        T, Q, state = T[:count, :count], Q[:, :count], state / scales[:, None]
        if not 0 < count <= MOST_MODES or np.abs(np.linalg.eigvals(T)).max() > 1 - LASTING:
            return None
        is_inside = np.abs(state - Q @ (Q.T @ state)).max() <= 1e-7 * np.abs(state).max()
        return cls(C * scales @ Q, T, Q.T @ state) if is_inside else None

    def __sub__(self, other: Tail) -> Tail:
        from scipy.linalg import block_diag

        return Tail(np.hstack([self.C, -other.C]), block_diag(self.T, other.T), np.vstack([self.X, other.X]))

    def part(self, rows: list[int] | slice = slice(None), columns: list[int] | slice = slice(None)) -> Tail:
        return Tail(self.C[rows], self.T, self.X[:, columns])

    def after(self, steps: int) -> Tail:
        return replace(self, X=np.linalg.matrix_power(self.T, steps) @ self.X)

    @property
    def length(self) -> int:
        """The steps after which nothing is left, even of modes that are in series."""
        return math.ceil((30 + 2 * len(self.T)) / -math.log(np.abs(np.linalg.eigvals(self.T)).max()))

    def powers(self, count: int, stride: int = 1) -> Array:
        """Of ``T``, at every so many steps."""
        powers, leap = np.eye(len(self.T))[None], np.linalg.matrix_power(self.T, stride)
        while len(powers) < count:
            powers, leap = np.concatenate([powers, powers @ leap]), leap @ leap
        return powers[:count]

    def total(self) -> Array:
        return np.asarray(self.C @ self.remainders().X)

    def remainders(self) -> Tail:
        """At each step, the sum of all that is still to come."""
        return replace(self, X=np.asarray(np.linalg.solve(np.eye(len(self.T)) - self.T, self.X), float))

    def _condensed_powers(self) -> Iterator[tuple[int, Array]]:
        """For 1, 2, 4, ... steps, a few matrices with the same sums of products as the powers of ``T`` in those.

        The powers span no more dimensions than ``T`` has rows (Cayley and Hamilton), so no more matrices are needed.
        """
        size = len(self.T)
        stack, leap = np.eye(size)[None], self.T
        for doubling in itertools.count():
            yield 2**doubling, stack
            rows = np.concatenate([stack, stack @ leap]).reshape(-1, size * size)
            norms = np.linalg.norm(rows, axis=0)
            mixing = np.linalg.svd(rows / np.where(norms > 0, norms, 1), full_matrices=False)[0][:, :size]
            stack, leap = (mixing.T @ rows).reshape(-1, size, size), leap @ leap

    def condensed(self) -> Array:
        """A few steps that have the sums of squares and of products of all."""
        length = self.length
        return self.C @ next(stack for steps, stack in self._condensed_powers() if steps >= length) @ self.X

    def absolute(self) -> Array:
        """A bound on the sum of the sizes. It is exact for as many steps as there is time for."""
        entries, length = len(self.C) * self.X.shape[1], self.length
        total, X = np.zeros((len(self.C), self.X.shape[1])), self.X
        count = min(max(ENTRIES_AT_ONCE // max(entries, 1), 1), 4096)
        readers, leap = (self.C @ self.powers(count)).reshape(-1, len(X)), np.linalg.matrix_power(self.T, count)
        done = min(length // 2, EXACT_ENTRIES // max(entries, 100)) // count * count
        for _ in range(0, done, count):
            block, X = (readers @ X).reshape(count, -1), leap @ X
            total += (np.ones(count) @ np.abs(block, out=block)).reshape(total.shape)
        # Over n steps it is at most the root of n times the sum of the squares (Cauchy and Schwarz).
        for steps, stack in self._condensed_powers():
            leap = np.linalg.matrix_power(self.T, steps)
            while done < length and done <= 16 * steps:
                total += np.sqrt(steps * ((self.C @ stack @ X) ** 2).sum(axis=0))
                X, done = leap @ X, done + steps
            if done >= length:
                break
        return total

    def samples(self) -> Iterator[Array]:
        """Steps from all of it, ever further apart. Each stride is odd, and so is unlikely to keep one phase."""
        rest, stride, length = self, 1, self.length
        while SAMPLES * stride <= 2 * length + SAMPLES:
            yield rest.C @ rest.powers(SAMPLES, stride) @ rest.X
            rest, stride = rest.after(SAMPLES * stride), stride + 2 * (1 + stride // 8)
