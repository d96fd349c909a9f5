"""The worker processes that `minimize`, `tune` and studies share."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import psutil
import pytest

import coa_jax as coa
from coa_jax.runtime.workers import pool as worker_pools
from coa_jax.runtime.workers.protocol import Crash
from tests.helpers import BOX, python


def outputs_of(function, arguments, workers=2):
    outputs = {}
    with contextlib.closing(worker_pools.start(workers, function)) as pool:
        pool.run(arguments, outputs.__setitem__)
    return [outputs[k] for k in range(len(arguments))]


def wait_until_gone(pids):
    for pid in map(int, pids):
        with contextlib.suppress(psutil.NoSuchProcess):
            while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.01)  # the test's time limit is the failure


@pytest.mark.parametrize(
    ("crash", "reason"),
    [
        (lambda: os._exit(3), "exit status 3"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "signal 9"),
        (lambda: time.sleep(600) if os.fork() == 0 else os._exit(4), "exit status 4"),  # the pipe stays open
    ],
)
def test_only_the_call_that_crashes_is_blamed_or_repeated(tmp_path, crash, reason):
    log = str(tmp_path / "starts")

    def call(n):
        with open(log, "a") as file:  # noqa: PTH123
            print(n, file=file)
        return crash() if n == 17 else n

    outputs = outputs_of(call, list(range(40)))
    assert isinstance(outputs[17], Crash) and reason in outputs[17].reason
    assert outputs[:17] + outputs[18:] == [*range(17), *range(18, 40)]
    assert Counter(map(int, (tmp_path / "starts").read_text().split())) == Counter([*range(40), 17])


class Stubborn(Exception):
    def __init__(self, a, b):
        super().__init__(f"{a} and {b}")


def fail(error):
    raise error


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda _: sys.exit(2), SystemExit, "2"),
        (lambda _: fail(Stubborn(1, 2)), RuntimeError, "Stubborn: 1 and 2"),
        (lambda _: (n for n in range(3)), TypeError, "generator"),
    ],
)
def test_what_goes_wrong_in_a_worker_reaches_the_caller(function, error, message):
    with pytest.raises(error, match=message):
        outputs_of(function, [0])


def test_a_time_limit_ends_a_trial_that_hangs_and_all_that_it_started(tmp_path, monkeypatch, capsys):
    pids = tmp_path / "pids"

    def objective(params):
        if params["n"] == 0:
            child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
            pids.write_text(f"{os.getpid()} {child.pid}")
            time.sleep(600)
        while not pids.exists() or not pids.read_text():
            time.sleep(0.01)
        return params["n"]

    monkeypatch.setattr("coa_jax.runtime.watch._GRACE", 600)
    monkeypatch.setattr("coa_jax.runtime.workers.subprocesses._LONG_CALL", 0)
    result = coa.tune(objective, {"n": coa.Int(0, 9)}, start={"n": 0}, workers=2, max_time=2)
    assert "time limit" in result.message and result.success and result.best_value > 0
    assert "s, at {'n': 0}" in capsys.readouterr().err
    wait_until_gone(pids.read_text().split())


def test_a_search_whose_every_call_hangs_returns_a_failure(monkeypatch):
    monkeypatch.setattr("coa_jax.runtime.watch._GRACE", 0)
    result = coa.minimize(lambda x: time.sleep(600), BOX, workers=2, max_time=0)
    assert (result.success, result.nfev) == (False, 0) and repr(result)
    release = Event()
    with ThreadPoolExecutor(2) as threads:
        tuned = coa.tune(lambda p: release.wait(), {"n": coa.Int(0, 9)}, workers=threads, max_time=0)
        release.set()
    assert (tuned.success, tuned.trials) == (False, []) and repr(tuned)


def test_workers_end_when_their_parent_is_killed():
    code = """if True:
        import os, time
        from coa_jax.runtime.workers import pool
        pool.start(2, lambda _: print(os.getpid()) or time.sleep(600)).run([0, 1], print)
    """
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as parent:
        pids = [parent.stdout.readline(), parent.stdout.readline()]
        parent.kill()
    wait_until_gone(pids)


def test_workers_need_no_tools_and_lose_no_output():
    code = """
        import ctypes, sys
        sys.modules["psutil"] = None
        import coa_jax as coa
        def objective(params):
            print("python", end=" ")
            ctypes.CDLL(None).printf(b"c ")
            return params["x"]
        coa.tune(objective, {"x": coa.Float(0, 1)}, trials=8, workers=2)
    """
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    assert Counter(python(code, env=environment | {"PATH": ""}).split()) == {"python": 8, "c": 8}


def test_workers_share_the_cores_and_an_accelerators_memory(monkeypatch):
    def settings(_):
        return os.environ.get("OPENBLAS_NUM_THREADS"), os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"]

    monkeypatch.setattr("coa_jax.runtime.machine.cores", lambda: 6)
    for name in [name for name in os.environ if name.endswith("_THREADS")]:
        monkeypatch.delenv(name)
    assert outputs_of(settings, [0]) == [("3", "false")]
    monkeypatch.setenv("OMP_NUM_THREADS", "5")
    assert outputs_of(settings, [0]) == [(None, "false")]
