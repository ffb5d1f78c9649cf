import os
import tempfile

import pytest

# Threads only get in each other's way on the small matrices of the tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The workers of one run share a cache that no earlier run has touched.
if "LAGFLOW_CACHE" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="lagflow-tests-")
    os.environ["LAGFLOW_CACHE"] = _cache.name


@pytest.fixture(params=["compiled", "numpy"])
def backend(request):
    return request.param
