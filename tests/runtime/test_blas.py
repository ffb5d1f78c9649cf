"""The largest products go to whichever BLAS SciPy was built with."""

import ctypes

import llvmlite.binding as llvm
import numpy as np
import pytest

import lagflow as lf
from lagflow.runtime.llvm import interface, native


@pytest.mark.parametrize("integer", [ctypes.c_int32, ctypes.c_int64])
def test_blas_may_take_integers_of_either_width(integer, monkeypatch):
    sizes = []

    @ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 13)
    def dgemm(*addresses):
        sizes.extend(integer.from_address(addresses[position]).value for position in (2, 3, 4, 7, 9, 12))

    address = ctypes.cast(dgemm, ctypes.c_void_p).value
    monkeypatch.setattr(native, "_link_blas", lambda: llvm.add_symbol(interface.BLAS_SYMBOL, address))
    diagram = lf.Diagram(inputs={"a": [201, 202], "b": [202, 203]}, outputs={"y": "(a @ b)[0, 0]"})
    native._load.cache_clear()
    lf.Simulation(diagram).step(a=np.ones((201, 202)), b=np.ones((202, 203)))
    native._load.cache_clear()
    assert sizes == [203, 201, 202, 203, 202, 203]
