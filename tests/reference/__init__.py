"""Independent answers to test against. Nothing here imports lagflow.

problem = random_problem(seed=0, n=3, m=2, gaps=True)
result = lf.smooth(lf.Model(**problem.model), problem.z, u=problem.u, lag=2)
assert_matches(result, condition(*problem).smooth(lag=2), tolerance=1e-9)
"""

from .cases import CASES, Case
from .conditioning import Posterior, condition
from .criterion import Moments, assert_matches, assert_valid_covariances, scaled_error, stack
from .problems import Problem, ill_scaled_problem, random_problem, rank_deficient_problem, rescale
from .streaming import stream

__all__ = [
    "CASES",
    "Case",
    "Moments",
    "Posterior",
    "Problem",
    "assert_matches",
    "assert_valid_covariances",
    "condition",
    "ill_scaled_problem",
    "random_problem",
    "rank_deficient_problem",
    "rescale",
    "scaled_error",
    "stack",
    "stream",
]
