import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax
import jax.numpy as jnp
import psutil
import pytest
from distributed import Client, LocalCluster

import coa_jax as coa
from tests.helpers import BOX, assert_same_bits, bowl

LIFT = 0


def search(fun=None, **options):
    scale = 3
    defaults = {"max_evals": 300, "seed": 0, "jit": False, "constraints": lambda x: x[0] - 1, "polish": True}
    return coa.minimize(fun or (lambda x: scale * bowl(x)), BOX, **defaults | options)


def lifted(x):
    return (x[0] - 1) ** 2 + LIFT


def test_processes_give_the_same_result_and_then_end():
    before = set(psutil.Process().children(recursive=True))
    assert_same_bits(search(workers=2, runs=2, jit=None), search(runs=2))
    assert_same_bits(search(workers=-1, vectorized=True), search(vectorized=True))
    assert set(psutil.Process().children(recursive=True)) <= before


def test_calls_run_in_other_processes_that_have_no_jax():
    parent = os.getpid()
    result = search(lambda x: (os.getpid() == parent) + ("jax" in __import__("sys").modules), workers=2)
    assert result.population_energies.max() == 0


def test_workers_see_edited_globals_and_the_callers_precision(monkeypatch):
    monkeypatch.setitem(globals(), "LIFT", 10)
    assert search(lifted, workers=2).fun >= 10
    with jax.enable_x64(True):
        assert search(lambda x: jnp.ones(1).itemsize, workers=2, max_evals=4).fun == 8


def test_executors_and_maps_give_the_same_result():
    expected = search()
    with (
        ThreadPoolExecutor(3) as threads,
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes,
    ):
        for workers in (threads, processes, threads.map, map):
            assert_same_bits(search(workers=workers), expected)
        assert threads.submit(int).result() == 0


def test_a_dask_cluster_gives_the_same_result():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        assert_same_bits(search(workers=client), search())
        with pytest.raises(ZeroDivisionError):
            search(lambda x: 1 / 0, workers=client)


def test_a_killed_worker_loses_nothing(tmp_path, capsys):
    marker = tmp_path / "died"

    def dies_once(x):
        if bowl(x) < 1e-2 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return bowl(x)

    assert_same_bits(search(dies_once, workers=2, constraints=()), search(bowl, constraints=()))
    assert "worker process died" in capsys.readouterr().err


def test_a_point_that_kills_its_worker_counts_as_nan(capsys):
    options = {"max_evals": 100, "constraints": (), "polish": False}
    result = search(lambda x: os._exit(3) if x[0] > 4.5 else bowl(x), workers=2, **options)
    assert_same_bits(result, search(lambda x: float("nan") if x[0] > 4.5 else bowl(x), **options))
    assert "counts as NaN, as its worker process died (exit status 3) at x = [" in capsys.readouterr().err


def test_a_search_whose_every_call_crashes_ends_early():
    with pytest.raises(RuntimeError, match=r"first 12 calls crashed.*died") as caught:
        search(lambda x: os._exit(1), workers=2)
    assert caught.value.partial_result.nfev == 11


def test_a_workers_exception_reaches_the_caller():
    def fragile(x):
        return {}["missing"]

    with pytest.raises(KeyError, match="missing") as caught:
        search(fragile, workers=2)
    assert "fragile" in str(caught.value.__cause__)


def test_an_objective_that_cannot_travel_is_explained():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="ThreadPoolExecutor"):
        search(lambda x: lock.locked() + bowl(x), workers=2)
