"""The canonical ladder for several noise inputs, against direct Gaussian conditioning."""

import numpy as np
import pytest
from reference import Moments, assert_matches, condition, random_problem
from reference.problems import rescale

import lagflow as lf

pytestmark = pytest.mark.filterwarnings("error::lagflow.LagflowWarning")


def smooth(problem, lag, backend="numpy"):
    return lf.smooth(
        lf.Model(**problem.model), problem.z, lag, u=problem.u, structure="canonical_ladder", backend=backend
    )


def with_chains(lengths, seed):
    """A problem with these controllability indices, hidden by feedback and by a change of states and of noises."""
    n, p, rng = sum(lengths), len(lengths), np.random.default_rng(seed)
    problem, ends = random_problem(seed, n, 2, 11, gaps=True, controls=2, noises=p), np.cumsum(lengths) - 1
    A, turn = np.eye(n, k=1), np.linalg.qr(rng.normal(size=(n, n)))[0]
    A[ends] = rng.normal(size=(p, n)) / n
    G = turn[:, ends] @ np.linalg.qr(rng.normal(size=(p, p)))[0]
    return problem._replace(model=problem.model | {"A": turn @ A @ turn.T, "G": G})


@pytest.mark.sweep(12)
@pytest.mark.parametrize("seed", range(24))
def test_random_models(seed):
    n, p, lag = np.random.default_rng(seed).integers([2, 2, 0], [8, 5, 9]).tolist()
    problem = random_problem(seed, n, 2, 11, gaps=True, controls=seed % 3, noises=p, correlated=seed % 2 == 0)
    assert_matches(
        smooth(problem, lag, "compiled" if seed % 8 == 1 else "numpy"), condition(*problem).smooth(lag), 1e-9
    )


@pytest.mark.sweep(7)
@pytest.mark.parametrize("lag", [6, 1, 2])
@pytest.mark.parametrize("lengths", [(4, 1), (3, 3, 1), (4, 2, 1)])
def test_chains_of_unequal_lengths(lengths, lag):
    problem = with_chains(lengths, lag)
    assert_matches(smooth(problem, lag), condition(*problem).smooth(lag), 1e-9)


@pytest.mark.slow
def test_units_change_nothing():
    problem, units = with_chains((3, 2), 0), 10.0 ** np.array([-8, 7, 0, 3, -4])
    found = smooth(rescale(problem, units, np.ones(2)), 4)
    assert_matches(Moments(found.mean / units, found.cov / np.outer(units, units)), condition(*problem).smooth(4), 1e-9)


@pytest.mark.slow
def test_a_diffuse_start():
    model, z, u = with_chains((3, 1), 0)
    problem = with_chains((3, 1), 0)._replace(model=model | {"P0": "diffuse"}, z=z[:7], u=u[:7])
    assert_matches(smooth(problem, 3), condition(*problem, exact=True).smooth(3), 1e-9)


@pytest.mark.parametrize("repeated", [0, 1])
def test_the_order_is_the_least_there_is(repeated):
    """For n = 6, p = 2 and N = 8. A noise that enters where another does adds nothing."""
    model = random_problem(1, 6, 2, noises=2).model
    model |= {"G": np.hstack([model["G"], 3 * model["G"][:, :repeated]]), "Q": np.eye(2 + repeated)}
    assert lf.order(lf.load("canonical_ladder", lf.Model(**model), lag=8)) == 20


def test_a_state_that_no_noise_reaches_is_refused():
    model = lf.Model(np.diag([0.5, 0.5, 0.5]), [1, 1, 1], 1, 1, G=[[1, 0], [0, 1], [1, 1]])
    with pytest.raises(lf.LagflowError, match=r"reaches every state.*innovation_ladder"):
        lf.load("canonical_ladder", model)


def test_an_ill_conditioned_form_gets_a_warning():
    with pytest.warns(lf.LagflowWarning, match=r"ill-conditioned.*lose up to 1\d of"):
        lf.load("canonical_ladder", lf.Model(np.diag(0.9 + np.arange(5) / 1e3), np.ones(5), 1, 1, G=np.ones(5)))
