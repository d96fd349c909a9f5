import dataclasses
import threading
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest

import coa_jax as coa
from coa_jax.runtime import watch
from tests.helpers import BOX, Recorder, bowl


def test_coa_plus_reports_no_row_of_a_cut_batch_that_was_not_evaluated():
    def fun(x):
        return 10 + x @ x

    result = coa.minimize(fun, BOX, method="coa-plus", jit=False, runs=20, max_evals=1000, seed=0)
    np.testing.assert_array_equal(result.population_energies, np.apply_along_axis(fun, 2, result.population))


def test_members_that_a_fresh_start_did_not_evaluate_are_left_out():
    fun, method = Recorder(lambda x: 1.0), coa.METHODS["de"](pop_size=10)
    result = coa.minimize(fun, BOX, method=method, integrality=True, max_evals=13, jit=False, seed=0)
    np.testing.assert_array_equal(result.population, [result.x, *fun.points[10:12]])


def test_feasible_members_come_first():
    method = coa.METHODS["de"](pop_size=10)
    options = {"constraints": lambda x: -x[0], "max_evals": 10, "jit": False, "seed": 0}
    result = coa.minimize(lambda x: x[0], BOX, method=method, **options)
    values = result.population_energies.tolist()
    assert values == sorted(values, key=lambda value: (value < 0, abs(value)))
    assert values[0] > 0 > values[-1]


@pytest.mark.parametrize(
    ("fun", "maxcv", "shown"),
    [
        ([1, 2, 6], [0, 0, 0], "1 (best of 3 runs; median 2)"),
        ([-9, -8, 6], [1, 1, 0], "6 (best of 3 runs; median 6 of the 1 feasible)"),
        ([1, np.nan, 6], [0, 0, 0], "1 (best of 3 runs; median 3.5 of the 2 finite)"),
        ([1, 2, 6], [1, 1, 1], "none is feasible"),
    ],
)
def test_the_printed_median_is_of_the_runs_that_count(fun, maxcv, shown):
    result = coa.minimize(bowl, BOX, runs=3, max_evals=10, jit=False)
    assert shown in repr(dataclasses.replace(result, fun=np.array(fun, float), maxcv=np.array(maxcv)))


@pytest.mark.parametrize("runs", [None, 3])
def test_a_search_without_any_evaluation_says_so(runs, monkeypatch):
    monkeypatch.setattr(watch, "_GRACE", 0)
    release = threading.Event()
    with ThreadPoolExecutor(1) as workers:
        try:
            result = coa.minimize(lambda x: release.wait(), BOX, workers=workers, max_time=0, runs=runs)
        finally:
            release.set()
    assert (np.max(result.nfev), result.success, result.population.size) == (0, False, 0)
    assert "max_time, was reached before any evaluation" in repr(result)
    plt.close(result.plot().figure)
