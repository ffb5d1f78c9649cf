"""The stored high-precision results, with default settings, on both back ends."""

import pytest
from reference import CASES, assert_valid_covariances, stream

import lagflow as lf

pytestmark = pytest.mark.parametrize("backend", ["compiled", "numpy"])

LAGS = [pytest.param(case, lag, id=f"{case.group}: {case.name}, lag {lag}") for case in CASES for lag in case.lags]


def cases_with(field):
    return [pytest.param(case, id=f"{case.group}: {case.name}") for case in CASES if getattr(case, field) is not None]


@pytest.mark.parametrize(("case", "lag"), LAGS)
@pytest.mark.sweep(3)
def test_batch(case, lag, backend):
    result = lf.smooth(lf.Model(**case.model), case.z, u=case.u, lag=lag, backend=backend)
    case.check(result, case.lags[lag])
    assert_valid_covariances(result.cov)
    if case.loglik is not None:
        assert result.loglik == pytest.approx(case.loglik, rel=case.tolerance)


@pytest.mark.parametrize(("case", "lag"), [each for each in LAGS if each.values[1] is not None])
@pytest.mark.sweep(3)
def test_streaming(case, lag, backend):
    result = stream(lf.Smoother(lf.Model(**case.model), lag=lag, backend=backend), lag, case.z, case.u)
    case.check(result, case.lags[lag])
    assert_valid_covariances(result.cov)


@pytest.mark.parametrize("case", cases_with("fixed_point_at_1"))
def test_fixed_point(case, backend):
    result = lf.fixed_point(lf.Model(**case.model), case.z, at=1, u=case.u, backend=backend)
    case.check(result, case.fixed_point_at_1)
    assert_valid_covariances(result.cov)
