"""Asynchronous workers, the timeout, and what a kill loses."""

import contextlib
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import coa_jax as coa
from tests.tuning.problems import CROSSING, PLANE, bowl, crossing, tried

LINE = {"n": coa.Int(0, 11)}


@pytest.fixture(params=["processes", "threads", "dask"])
def workers(request):
    with contextlib.ExitStack() as cleanup:
        if request.param == "dask":
            from distributed import Client

            options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0"}
            yield cleanup.enter_context(
                Client(processes=False, protocol="tcp://", host="127.0.0.1", **options)
            )
        else:
            yield 2 if request.param == "processes" else cleanup.enter_context(ThreadPoolExecutor(2))


def test_one_worker_does_all_else_while_another_is_busy(workers, tmp_path):
    def objective(params):
        (tmp_path / str(params["n"])).touch()
        while params["n"] == 0 and len(list(tmp_path.iterdir())) < 12:
            time.sleep(0.01)  # in generations this would never end
        return params["n"]

    sizes = []
    options = {
        "workers": workers,
        "asynchronous": True,
        "callback": lambda so_far: sizes.append(len(so_far.trials)),
    }
    result = coa.tune(objective, LINE, start={"n": 0}, **options)
    assert sorted(trial.value for trial in result.trials) == list(range(12)) and sizes == list(range(1, 13))
    assert "Every setting" in result.message


@pytest.mark.parametrize("count", [1, 3])
def test_an_asynchronous_search_prunes_and_finds_the_optimum(count):
    with ThreadPoolExecutor(count) as threads:
        result = coa.tune(
            crossing, CROSSING, trials=50, seed=0, workers=threads if count > 1 else 1, asynchronous=True
        )
    assert len(result.trials) == 50 and any(t.pruned for t in result.trials) and result.best_value < 0.25


def test_an_asynchronous_search_gives_up_if_all_fail():
    with ThreadPoolExecutor(3) as threads, pytest.raises(RuntimeError, match="KeyError") as caught:
        coa.tune(lambda p: p["typo"], PLANE, workers=threads, asynchronous=True)
    assert 12 <= len(caught.value.partial_result.trials) <= 14


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_timeout_ends_one_trial(workers, asynchronous, tmp_path, monkeypatch):
    monkeypatch.setattr("coa_jax.runtime.workers.executors.CLEANUP_SECONDS", 0)
    monkeypatch.setattr("coa_jax.runtime.workers.executors._STARTUP", 0)

    def objective(params):
        while params["n"] == 0 and not (tmp_path / "over").exists():
            time.sleep(0.01)
        return params["n"]

    try:
        result = coa.tune(
            objective, LINE, start={"n": 0}, workers=workers, timeout=1, asynchronous=asynchronous
        )
    finally:
        (tmp_path / "over").touch()
    assert [trial.error for trial in result.trials] == ["it took more than the timeout of 1 s"] + [None] * 11


def test_a_trial_that_times_out_cleans_up_and_one_that_cannot_be_interrupted_is_killed(tmp_path):
    def objective(params):
        if params["n"] == 1:
            signal.signal(signal.SIGALRM, signal.SIG_IGN)  # as deaf as a call into C
        try:
            yield 5
            time.sleep(600 * (params["n"] < 2))
            yield params["n"]
        finally:
            (tmp_path / str(params["n"])).touch()

    result = coa.tune(objective, LINE, trials=3, start=[{"n": n} for n in range(3)], timeout=0.5)
    assert [(t.curve, bool(t.error)) for t in result.trials] == [((5,), True), ((), True), ((5, 2), False)]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0", "2"]


def test_an_objective_that_cannot_be_sent_is_interrupted_here_and_other_alarms_survive():
    lock, before = threading.Lock(), signal.getsignal(signal.SIGALRM)

    def objective(params):
        with lock:
            return params["n"] or time.sleep(600)

    result = coa.tune(objective, LINE, trials=3, start={"n": 0}, timeout=0.3)
    assert "timeout" in result.trials[0].error and result.success
    assert signal.getsignal(signal.SIGALRM) is before and signal.getitimer(signal.ITIMER_REAL)[0] > 1


def test_a_kill_loses_only_the_trials_in_progress(tmp_path):
    Path(script := tmp_path / "search.py").write_text("""if True:
        import os, sys, time
        import coa_jax as coa
        def objective(params):
            os.write(1, f"{params['x']}\\n".encode())  # in one piece, as two workers share the pipe
            open(f"began {params['x']}", "w").close()
            if os.environ.get("HANG") and sum(name.startswith("began") for name in os.listdir()) > 9:
                os.write(1, b"stuck\\n")
                time.sleep(600)
            return params["x"]
        space = {"x": coa.Float(0, 1)}
        coa.tune(objective, space, trials=16, workers=2, asynchronous=True, checkpoint="t.coa")
    """)
    options = {"stdout": subprocess.PIPE, "text": True, "cwd": tmp_path}
    with subprocess.Popen(["env", "HANG=1", sys.executable, script], **options) as first:
        lines = []
        while lines.count("stuck") < 2:
            lines.append(first.stdout.readline().strip())
            assert lines[-1]
        first.kill()
    began, kept = {line for line in lines if line != "stuck"}, coa.load(tmp_path / "t.coa").trials
    assert len(kept) == len(began) - 2
    again = subprocess.run([sys.executable, script], check=True, **options).stdout.split()
    assert len(again) == 16 - len(kept) and not {str(trial.value) for trial in kept} & set(again)
    assert coa.load(tmp_path / "t.coa").success


def test_a_search_may_resume_in_the_other_loop(tmp_path):
    call = {"objective": bowl, "space": PLANE, "trials": 20, "checkpoint": tmp_path / "t.coa"}
    with ThreadPoolExecutor(4) as threads:
        first = coa.tune(
            **call, workers=threads, asynchronous=True, callback=lambda so_far: len(so_far.trials) > 5
        )
    second = coa.tune(**call, max_time=0)
    last = coa.tune(**call, asynchronous=True)
    assert len(set(map(str, tried(last)))) == 20 and all(
        t in last.trials for t in first.trials + second.trials
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jit": True, "asynchronous": True}, "combined with asynchronous"),
        ({"jit": True, "timeout": 1}, "combined with timeout"),
        ({"workers": map, "asynchronous": True}, "map function"),
        ({"timeout": 0}, "more than 0"),
        ({"timeout": "1"}, "timeout must be a number"),
        ({"max_steps": 0}, "max_steps must be at least 1"),
        ({"prune": "no"}, "prune must be True or False"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        coa.tune(pytest.fail, PLANE, **options)
