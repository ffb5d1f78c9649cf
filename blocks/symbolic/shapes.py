"""The shapes of matrices: their limit, how they combine entry by entry, and how a message writes them."""

from lagflow.support import limits

from .errors import EquationError
from .operations import Shape


def describe(shape: Shape) -> str:
    return f"{shape[0]} wide" if shape[1] == 1 else f"{shape[0]}x{shape[1]}"


def check_size(shape: Shape) -> Shape:
    if min(shape) < 0 or max(shape[0] * shape[1], *shape) > limits.MATRIX_ENTRIES:
        raise EquationError(f"a {shape[0]}x{shape[1]} matrix is outside the limit of {limits.MATRIX_ENTRIES:,} entries")
    return shape


def common_shape(*shapes: Shape) -> Shape:
    """The shape of an entrywise result. A dimension of size one is repeated to fit the others'."""
    if len(set(shapes)) == 1:
        return shapes[0]
    rows, columns = ({shape[axis] for shape in shapes} - {1} or {1} for axis in (0, 1))
    if len(rows) > 1 or len(columns) > 1:
        raise EquationError(f"cannot combine entry by entry: {' and '.join(map(describe, shapes))}")
    return rows.pop(), columns.pop()
