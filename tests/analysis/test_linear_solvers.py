"""The frequency solver and the time response, dense and sparse, against SciPy and closed forms."""

import itertools

import numpy as np
import pytest
from scipy import signal, sparse

from lagflow.analysis.linear.transfer_matrices import DENSE, transfer_matrix
from lagflow.runtime.time_response import time_response


@pytest.mark.parametrize("size", [0, 3, DENSE + 1])
def test_a_transfer_matrix_is_the_sum_of_its_partial_fractions(size):
    rng, poles = np.random.default_rng(size), np.arange(size) / 128
    B, C, D = rng.normal(size=(size, 2)), rng.normal(size=(3, size)), rng.normal(size=(3, 2))
    points = np.array([1j, 0, 0.3 + 0.4j])
    found = transfer_matrix(np.diag(poles), B, C, D, points)
    np.testing.assert_allclose(found[::2], [C / (point - poles) @ B + D for point in points[::2]])
    assert np.isinf(found[1]).all() == (size > 0)


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_delay_lines_of_two_depths_respond_as_their_filter(kind):
    # y = u + 0.5 y(k - 1) - 0.25 y(k - 3), which is also what both lines are written.
    matrix, inputs = kind([[0.5, -0.25, 1.0]] * 3), np.random.default_rng(0).normal(size=(12, 1, 2))
    lines = [[kind(np.zeros((1, 2)))] * depth for depth in (1, 3)]
    steps = time_response(itertools.repeat(matrix), map(kind, inputs), lines, ((0, k % 3) for k in itertools.count()))
    found = [sparse.csr_array(each).toarray() for each in steps]
    np.testing.assert_allclose(found, signal.lfilter([1], [1, -0.5, 0, 0.25], inputs, axis=0))
