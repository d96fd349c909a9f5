import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import coa_jax as coa
from tests.helpers import BOX, Recorder

ORDERED = LinearConstraint([1, -1], 0, np.inf, keep_feasible=True)
CALL = {"max_evals": 600, "seed": 0}


def root(x):
    return math.sqrt(x[0] - x[1]) + x @ x


def roots(x):
    return [root(row) for row in x]


@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (root, {"polish": True}),
        (root, {"workers": 2}),
        (root, {"constraints": NonlinearConstraint(lambda x: x[1] - x[0], -np.inf, 0, keep_feasible=True)}),
        (roots, {"batched": True}),
        (lambda x: roots(x.T), {"vectorized": True}),
    ],
)
def test_the_objective_is_not_called_where_the_constraint_fails(fun, options):
    result = coa.minimize(fun, BOX, **{"constraints": ORDERED} | CALL | options)
    assert (result.success, result.nfev) == (True, 600)
    assert result.fun == root(result.x) < 0.5


def test_named_points_in_batches_are_kept_feasible():
    def fun(p):
        return roots(np.stack([p["a"], p["b"][0]], 1))

    with ThreadPoolExecutor(2) as workers:
        options = {"constraints": ORDERED, "vectorized": True, "workers": workers}
        assert coa.minimize(fun, {"b": [(-5, 5)], "a": (-5, 5)}, **options, **CALL).success


def test_the_flag_is_per_component_and_has_no_effect_on_an_equality():
    fun = Recorder()
    constraints = [Bounds([0, 0], [9, 9], [True, False]), LinearConstraint([1, 1], 1, 1, keep_feasible=True)]
    coa.minimize(fun, BOX, constraints=constraints, jit=False, **CALL)
    assert (np.min(fun.points, axis=0) >= 0).tolist() == [True, False]


def test_both_loops_start_alike_and_the_optimizer_makes_the_hosts_search(tmp_path):
    def fun(x):
        return (x[0] + 1) ** 2 + x[1] ** 2

    corner = LinearConstraint([1, -1], 9.5, np.inf, keep_feasible=True)  # whole batches miss it
    options = CALL | {"constraints": corner}
    compiled, host = (coa.minimize(fun, BOX, jit=jit, **options) for jit in (True, False))
    assert compiled.fun == pytest.approx(55.25) == host.fun  # they differ in how they get the Jacobian
    assert np.isnan([compiled.history.fun[0], host.history.fun[0]]).all()
    assert host.success

    optimizer = coa.Optimizer(BOX, **options)
    points = optimizer.ask()
    optimizer.save(tmp_path / "search")
    optimizer = coa.Optimizer.load(tmp_path / "search", constraints=corner)
    optimizer.tell([fun(x) for x in points])
    while not optimizer.done:
        points = optimizer.ask()
        assert (points[:, 0] - points[:, 1]).min() >= 9.5
        optimizer.tell([fun(x) for x in points])
    assert (optimizer.result.fun, optimizer.result.nfev) == (host.fun, 600)


def test_with_no_feasible_point_the_search_says_infeasible():
    fun, beyond = Recorder(), LinearConstraint([1, -1], 11, np.inf, keep_feasible=True)
    result = coa.minimize(fun, BOX, constraints=beyond, jit=False, **CALL)
    assert (result.status, fun.points, len(result.population)) == (7, [], 0)
    assert result.maxcv == pytest.approx(1, abs=0.01)
    assert "No feasible point" in repr(result)
