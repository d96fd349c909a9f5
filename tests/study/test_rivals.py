"""Methods that are plain functions."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest

import coa_jax
from coa_jax import study
from coa_jax.study.evaluator import Evaluator
from coa_jax.study.rivals import Finished, Meter, Rival

BOX = [(0, 4), (0, 4)]
RIVALS = """
import numpy as np

def walk(fun, bounds, max_evals, seed, step=1):
    x = np.array(bounds)[:, 1]
    while True:
        try:
            fun(x)
        except Exception:
            pass
        x -= step
def draw(fun, bounds, max_evals, seed):
    fun(np.random.default_rng(seed).uniform(0, 4, 2))
    return -1e9
def idle(fun, bounds, max_evals, seed):
    pass
def broken(fun, bounds, max_evals, seed):
    fun([1, 1, 1])
def loss(x):
    return x.sum()
"""


def write_study(folder, methods, rest=""):
    (folder / "rivals.py").write_text(RIVALS)
    problem = '{ function = "rivals.py:loss", bounds = [0, 4], optimum = 0 }'
    text = f"methods = {methods}\nproblems = [{problem}]\ndims = [2]\nruns = 2\nmax_evals = 7\n{rest}"
    (folder / "study.toml").write_text(text)


def meter(budget=5, rows=lambda points: points.sum(axis=1)):
    return Meter(rows, BOX, budget)


def test_a_rival_is_counted_stopped_and_reported(coa, tmp_path):
    write_study(tmp_path, '["rivals.py:walk", { name = "rivals.py:walk", step = 0.5 }, "rivals.py:draw"]')
    status, _, errors = coa("study study.toml --out out")
    runs, history = study.load("out"), study.load("out", "history")
    assert (status, runs["method"][2]) == (0, "walk (step=0.5)")
    assert runs[["fun", "nfev", "outside"]][:4].to_numpy().tolist() == [[0, 7, 2]] * 2 + [[2, 7, 0]] * 2
    assert errors.count("outside the box") == errors.count("4 of 14 points outside the box") == 1
    assert history["fun"][:7].tolist() == [8, 6, 4, 2, 0, 0, 0]
    drawn = runs[runs["method"] == "draw"]
    assert drawn["nfev"].tolist() == [1, 1]
    assert 0 < drawn["fun"].min() < drawn["fun"].max()
    assert runs[["nit", "kappa"]].isna().all(axis=None)
    assert "3 stored, 0 to run" in coa("study study.toml --out out")[1]

    write_study(tmp_path, '["rivals.py:walk", "rivals.py:draw"]', "targets = [7, 4]\nstop_when_solved = true")
    coa("study study.toml --out out")
    assert study.load("out")["nfev"].tolist() == [3, 3, 1, 1]
    assert study.load("out", "ert")["ert"][:2].tolist() == [2, 3]
    assert study.load("out")["fun"][2:].tolist() == drawn["fun"].tolist()  # from the same seeds


def test_a_rival_that_fails_takes_only_its_cell(coa, tmp_path):
    write_study(tmp_path, '["rivals.py:idle", "rivals.py:broken", "rivals.py:walk"]')
    status, _, errors = coa("study study.toml --out out")
    assert (status, len(study.load("out"))) == (1, 2)
    assert "returned without calling fun" in errors
    assert "rivals.py, line 18: ValueError: fun takes a point of shape (2,)" in errors


def test_a_population_is_cut_at_the_budget():
    fun = meter()
    assert fun([[3, 3], [4, 4], [2, 2]]).tolist() == [6, 8, 4]
    with pytest.raises(Finished):
        fun([[2, 2], [1, 1], [0, 0]])
    assert (fun.steps.nfev.tolist(), fun.steps.values.tolist(), fun.spent) == ([1, 3, 5], [6, 4, 2], 5)


def test_the_objective_sees_only_points_inside_and_cannot_spoil_the_best():
    seen = []

    def rows(points):
        seen.extend(points.tolist())
        points[:] = 99
        return np.ones(len(points))

    fun = meter(rows=rows)
    np.testing.assert_array_equal(fun([[np.nan, 1], [-np.inf, 5], [0, 4]]), [np.nan, 1, 1])
    assert (seen, fun.outside, fun.x.tolist(), fun.steps.nfev.tolist()) == ([[0, 4]] * 2, 2, [0, 4], [2])


def test_copies_and_threads_share_the_count_and_processes_are_refused():
    fun = meter(100)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(copy.deepcopy(fun), [[1, 1]] * 100))
    assert fun.spent == 100
    with pytest.raises(TypeError, match="another process"):
        pickle.dumps(fun)


def test_only_the_stop_may_be_disguised():
    def disguising(fun, *_):
        try:
            while True:
                fun([1, 1])
        except BaseException as error:
            raise RuntimeError from error

    def failing_at_the_end(fun, *_):
        fun([[1, 1]] * 5)
        raise RuntimeError

    Rival(disguising, {}).run(fun := meter(), BOX, 5, 1)
    assert fun.spent == 5
    with pytest.raises(KeyError):
        Rival(disguising, {}).run(meter(rows=lambda _: {}["key"]), BOX, 5, 1)
    with pytest.raises(RuntimeError):
        Rival(failing_at_the_end, {}).run(meter(), BOX, 5, 1)


def test_a_jax_function_has_the_precision_that_the_other_methods_get():
    points = 1 + 1e-12 * np.arange(66.0).reshape(33, 2)
    rows = Evaluator(lambda x: jnp.asarray(x)[1] - 1, BOX, None)
    for count in (1, 33):
        assert rows(points[:count]).tolist() == (points[:count, 1] - 1).tolist()


def test_a_problem_with_constraints_is_refused():
    with pytest.raises(ValueError, match="returns constraints"):
        Evaluator(lambda x: coa_jax.Evaluation(x[0], x[1]), BOX, None)(np.ones((1, 2)))
