import gc
import os
import tempfile
from collections import Counter

import pytest

# Threads only get in each other's way on the small matrices of the tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Tracing makes many small objects, which would set the collector going through all that earlier tests left.
gc.set_threshold(50_000)
# The workers of one run share a cache that no earlier run has touched.
if "LAGFLOW_CACHE" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="lagflow-tests-")
    os.environ["LAGFLOW_CACHE"] = _cache.name


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of the cases of a test marked ``sweep(n)``, all but every nth are slow."""
    seen = Counter()
    for item in items:
        if (sweep := item.get_closest_marker("sweep")) and not item.get_closest_marker("slow"):
            if seen[item.function] % sweep.args[0]:
                item.add_marker(pytest.mark.slow)
            seen[item.function] += 1


@pytest.fixture(params=["compiled", "numpy"])
def backend(request):
    return request.param


@pytest.fixture
def lagflow(capsys):
    """Run the command line in this process: ``code, out, err = lagflow("list")``."""
    from lagflow.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code or 0, *capsys.readouterr())

    return run
