"""Drive a live smoother over a whole series."""

from .criterion import stack


def stream(smoother, lag, z, u=None):
    """Step and flush, checking that each estimate comes exactly `lag` steps late. Returns the rows in time order."""
    stepped = [smoother.step(row, u=None if u is None else u[k]) for k, row in enumerate(z)]
    assert [estimate is None for estimate in stepped] == [k < lag for k in range(len(z))]
    return stack([*stepped[lag:], *smoother.flush()])
