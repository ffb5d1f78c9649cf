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


@pytest.fixture
def lagflow(capsys):
    """Run the command line in this process: ``code, out, err = lagflow("list")``."""
    from lagflow.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code or 0, *capsys.readouterr())

    return run
