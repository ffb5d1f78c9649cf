"""Ctrl-C, signals and forks at any moment of a run."""

import os
import re
import signal
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import lagflow as lf
from lagflow.runtime.llvm import native
from lagflow.support.interrupts import map_on_threads
from lagflow.support.locks import Lock

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and fork")


@contextmanager
def interrupted_after(seconds):
    """By processor time, so that a busy machine changes nothing."""
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def endless():
    """A million steps of this would take many minutes."""
    stages = {"type": "repeat", "count": 50_000, "chain": {"x": {"first": "step", "next": "sin(x)"}}}
    return lf.Diagram(blocks={"stages": stages}, outputs={"y": "stages"})


def test_an_exception_at_any_point_of_a_callback_is_raised():
    """A signal's handler can run on entering any Python function, before a ``try`` in it has begun."""
    diagram = lf.Diagram(params={"f": lambda x: 2 * x}, inputs={"u": 1}, outputs={"y": "call(f, 1, 1, u)"})
    simulation, point = lf.Simulation(diagram), 0

    def interrupt(frame, *_):
        if "lagflow" in frame.f_globals.get("__name__", "") and frame.f_code.co_name != "<genexpr>":
            entered.append(frame.f_code.co_name)
            if len(entered) == point:
                raise KeyboardInterrupt

    while point := point + 1:
        entered, before = [], sys.gettrace()
        sys.settrace(interrupt)
        try:
            result = simulation.run(u=np.array([1.0, 2.0]))["y"]
        except KeyboardInterrupt:
            assert simulation.steps_taken == 0
            continue
        finally:
            sys.settrace(before)
            simulation.reset()
        assert len(entered) < point, f"swallowed on entering {entered[-1]}"
        break
    assert entered.count("_call") == 2
    assert result.tolist() == [[2], [4]]


@posix
@pytest.mark.parametrize("threads", [0, 2])
def test_a_long_compiled_run_can_be_interrupted(threads):
    simulations = [lf.Simulation(endless()) for _ in range(3)]
    start = time.process_time()
    with pytest.raises(KeyboardInterrupt), interrupted_after(0.1):  # noqa: PT012
        if threads:
            map_on_threads(lambda each: each.run(20_000), simulations, threads)
        simulations[0].run(20_000)
    assert time.process_time() - start < 1
    assert [each.steps_taken for each in simulations] == [0, 0, 0]


def test_a_run_in_bursts_is_the_same_run(monkeypatch):
    monkeypatch.setattr("lagflow.runtime.llvm.BURST", 1000)
    blocks = {"before": {"type": "delay", "in": "total"}, "total": "u + before", "rest": "u + later"}
    blocks["later"] = {"type": "advance", "in": "rest"}
    u = np.arange(1000.0)
    result = lf.Simulation(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"a": "total", "b": "rest"})).run(u=u)
    assert result["a"][:, 0].tolist() == u.cumsum().tolist()
    assert result["b"][:, 0].tolist() == u[::-1].cumsum()[::-1].tolist()


def succeeds_in_a_child(work):
    if not (child := os.fork()):
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(30)
        try:
            os._exit(0 if work() else 1)
        finally:
            os._exit(2)
    return os.waitpid(child, 0)[1] == 0


@posix
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_forked_while_another_thread_compiles_runs(monkeypatch, tmp_path):
    monkeypatch.setenv("LAGFLOW_CACHE", str(tmp_path))
    compiling, compile_text = threading.Event(), native._compile

    def slowly(text):
        if not compiling.is_set():
            compiling.set()
            time.sleep(0.3)
        return compile_text(text)

    def filtered(sensors):
        model = lf.Model(A=1, H=np.ones((sensors, 1)), Q=1, R=1, P0=1)
        return lf.smooth(model, np.ones((1, sensors)), lag=0, cov=False).mean.item()

    monkeypatch.setattr(native, "_compile", slowly)
    native._load.cache_clear()
    thread = threading.Thread(target=filtered, args=(7,))
    thread.start()
    assert compiling.wait(60)
    assert succeeds_in_a_child(lambda: filtered(7) == pytest.approx(7 / 8) and filtered(5) == pytest.approx(5 / 6))
    thread.join()


@posix
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_lock_that_another_thread_holds_is_free_in_a_child():
    lock, held, done = Lock(), threading.Event(), threading.Event()

    def hold():
        with lock:
            held.set()
            done.wait()

    def take():
        with lock:
            return True

    threading.Thread(target=hold, daemon=True).start()
    held.wait()
    assert succeeds_in_a_child(take)
    done.set()


def test_the_package_has_no_other_kind_of_lock():
    root, unsafe = Path(__file__).parents[2], re.compile(r"threading\.R?Lock|functools import .*cached_property")
    folders = [path for path in root.iterdir() if (path / "__init__.py").exists()]
    files = [path for folder in folders for path in folder.rglob("*.py")]
    assert [path.name for path in files if unsafe.search(path.read_text(encoding="utf-8"))] == ["locks.py"]
