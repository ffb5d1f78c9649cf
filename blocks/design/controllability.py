"""The states that an input reaches, and the companion form that it gives them (Luenberger's, for several inputs)."""

import numpy as np

from lagflow.blocks.symbolic.errors import EquationError
from lagflow.blocks.symbolic.functions import hcat, square_size
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.shapes import check_size
from lagflow.blocks.symbolic.tunables import derive, design_function
from lagflow.blocks.symbolic.values import Value, constant, whole_number
from lagflow.support.messages import warn

from .constant_arguments import constant_entries, require_constant

NEGLIGIBLE = 1e-12
"""A direction that is this small beside the matrix that made it is taken for rounding error."""
ILL_CONDITIONED = 1e10
"""A change of coordinates with this condition number leaves six digits."""


def krylov(A: Value, G: Value) -> Value:
    """``[G, A G, A A G, ...]``, with as many terms as ``A`` has rows."""
    terms = [G]
    for _ in range(square_size(A, "krylov") - 1):
        terms.append(A @ terms[-1])
    return hcat(*terms)


def rank(matrix: Value) -> int:
    """The rank of a constant matrix, whatever the units of its rows and columns."""
    return whole_number(derive(_rank, require_constant(matrix, "rank")))


@design_function
def _rank(scaled: Array) -> Array:
    for axis in (1, 0):
        sizes = np.abs(scaled).max(axis=axis, keepdims=True, initial=0.0)
        scaled = scaled / np.where(sizes > 0, sizes, 1.0)
    return np.full((1, 1), float(np.linalg.matrix_rank(scaled) if scaled.size else 0))


def _checked(A: Value, G: Value, what: str) -> tuple[Value, Value]:
    A, G = require_constant(A, what), require_constant(G, what)
    if square_size(A, what) != G.shape[0]:
        raise EquationError(f"{what} needs a G with as many rows as A, which has {A.shape[0]}")
    return A, G


def controllability_indices(A: Value, G: Value) -> Value:
    """The length of each chain of delays in the companion form, longest first. They add up to the states reached."""
    return derive(_indices, *_checked(A, G, "controllability_indices"))


def companion_basis(A: Value, G: Value) -> Value:
    """``T``, such that ``T x(k)`` holds each chain's first entry ``s(k)``, then each second entry ``s(k+1)``, ...

    The rows of a chain of length v are ``t' A^i`` for ``i < v``, and the input enters the last of them alone.
    """
    return derive(_basis, *_checked(A, G, "companion_basis"))


def companion_shift(indices: Value) -> Value:
    """The matrix that moves each entry of ``T x`` one place along its chain, and leaves zeros in the first places."""
    lengths = [whole_number(constant(each)) for each in constant_entries(indices, "companion_shift").ravel()]
    size, _ = check_size((sum(lengths), sum(lengths)))
    places = [(level, chain) for level in range(size) for chain, length in enumerate(lengths) if level < length]
    moves = [[before == (level - 1, chain) for before in places] for level, chain in places]
    return constant(np.array(moves, float).reshape(len(places), len(places)))


def _units(A: Array, G: Array) -> Array:
    """The size of each state, as the inputs move it."""
    sizes, moved = np.zeros(len(A)), G
    for _ in A:
        sizes, moved = np.maximum(sizes, np.abs(moved).max(axis=1, initial=0.0)), A @ moved
    return np.where(sizes > 0, sizes, 1.0)[:, None]


def _staircase(A: Array, G: Array) -> list[Array]:
    """Orthonormal bases of the directions that the input first reaches after one step, after two, and so on."""
    levels: list[Array] = []
    unreached, moved, size = np.eye(len(A)), G / np.where(G.any(axis=0), np.linalg.norm(G, axis=0), 1.0), 1.0
    while unreached.size and moved.size:
        directions, lengths, _ = np.linalg.svd(unreached.T @ moved)
        if not (count := int((lengths > NEGLIGIBLE * size).sum())):
            break
        levels.append(unreached @ directions[:, :count])
        unreached, moved, size = unreached @ directions[:, count:], A @ levels[-1], float(np.linalg.norm(A))
    return levels


@design_function
def _indices(A: Array, G: Array) -> Array:
    units = _units(A, G)
    widths = [level.shape[1] for level in _staircase(A * units.T / units, G / units)]
    return np.array([sum(width > chain for width in widths) for chain in range(max(widths, default=0))], float)[:, None]


@design_function
def _basis(A: Array, G: Array) -> Array:
    units = _units(A, G)
    A, G = A * units.T / units, G / units
    chains: list[Array] = []
    # From the deepest level up: the chains so far grow by a row, and new ones start in what those rows leave out.
    for level in reversed(_staircase(A, G)):
        chains = [np.vstack([chain, chain[-1] @ A]) for chain in chains]
        taken = np.array([chain[-1] @ level for chain in chains]).reshape(len(chains), level.shape[1])
        chains += [head[None] for head in np.linalg.svd(taken)[2][len(chains) :] @ level.T]
    # As in the companion form, the input that moves a chain most enters it with the factor one.
    chains = [chain / max(chain[-1] @ G, key=abs) for chain in chains]
    T = np.array([chain[i] for i in range(len(A)) for chain in chains if i < len(chain)]).reshape(-1, len(A))
    if T.size and (condition := np.linalg.cond(T / np.linalg.norm(T, axis=1, keepdims=True))) > ILL_CONDITIONED:
        warn(
            f"the companion form of this model is ill-conditioned, so estimates lose up to {np.log10(condition):.0f} "
            "of their 16 digits. innovation_ladder needs no change of coordinates"
        )
    return np.asarray(T / units.T)
