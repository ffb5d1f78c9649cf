"""Blocks that take no input."""

from typing import Literal

import numpy as np

from .base import Block, Count, Operand, Setting, register
from .covariances import check_covariance
from .symbolic.algebra import cholesky, covariance_of
from .symbolic.functions import equal, modulo, normal
from .symbolic.values import EquationError, Value, constant, select


@register
class Constant(Block):
    """``out(k) = value``."""

    type: Literal["constant"] = "constant"
    value: Operand

    def output(self, value: Value) -> Value:
        return value


@register
class Impulse(Block):
    """``value`` at step ``when`` and zero at every other."""

    type: Literal["impulse"] = "impulse"
    value: Operand = 1
    when: Operand = 0

    def output(self, value: Value, when: Value, step: Value) -> Value:
        return select(equal(step, when), value, 0)


@register
class Periodic(Block):
    """Take ``values``, a list of numbers, vectors or matrices, in turn and start again."""

    type: Literal["periodic"] = "periodic"
    values: Setting

    def output(self, step: Value) -> Value:
        table = np.atleast_1d(self.values)
        if not table.size:
            raise EquationError("values is empty")
        rows, columns = (*table.shape[1:], 1, 1)[:2]
        return constant(table.reshape(len(table), -1))[modulo(step, len(table))].reshape(rows, columns)


@register
class Noise(Block):
    """White Gaussian noise. A seed always gives the same run, and blocks of different names are independent."""

    type: Literal["noise"] = "noise"
    cov: Operand = 1
    width: Count = None
    seed: Operand = 0

    def output(self, cov: Value, seed: Value, identity: Value, step: Value) -> Value:
        cov = covariance_of(cov, self.width or 1)
        if self.width is not None and cov.shape[0] != self.width:
            raise EquationError(f"width is {self.width}, but cov is {cov.shape[0]}x{cov.shape[1]}")
        factor = cholesky(cov)
        if cov.data is not None:
            check_covariance("cov", cov.data, EquationError)
        return factor @ normal((cov.shape[0], 1), seed, *identity, step)
