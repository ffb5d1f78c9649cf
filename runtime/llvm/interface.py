"""What generated code is given, and what it calls."""

from enum import IntEnum

BLAS_SYMBOL = "lagflow_dgemm"
PYTHON_CALL, PYTHON_RELEASE = "PyObject_CallNoArgs", "Py_DecRef"


class Argument(IntEnum):
    """The 64-bit words that ``run`` is given. Then come an address and a stride for each input and each output."""

    COUNT = 0
    WATCH = 1
    STATE = 2
    BACKUP = 3
    SCRATCH = 4
    CONSTANTS = 5
    CALLBACKS = 6
    ARRAYS = 7
