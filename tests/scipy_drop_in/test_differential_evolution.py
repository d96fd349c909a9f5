"""The drop-in beside SciPy's own function. Most problems have two variables, to share their programs."""

import functools
import inspect
import multiprocessing.dummy
import os
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize, sparse, stats
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen

import coa_jax as coa
from coa_jax.scipy import differential_evolution

BOX = [(-2, 2)] * 2
BOTH = (differential_evolution, optimize.differential_evolution)
DISC = NonlinearConstraint(lambda x: x[0] ** 2 + x[1] ** 2, -np.inf, 1)


def logged(fun):
    def call(x):
        call.points.append(x.copy())
        return fun(x)

    call.points = []
    return call


def test_the_signature_is_scipys():
    ours, theirs = (list(inspect.signature(each).parameters.values()) for each in BOTH)
    if "rng" not in [each.name for each in theirs]:  # before SciPy 1.15
        ours = [each.replace(name="seed") if each.name == "rng" else each for each in ours[:-1]]
    assert [each.replace(annotation=each.empty) for each in ours] == theirs


@pytest.mark.parametrize(
    "options",
    [
        {"maxiter": 0},
        {"maxiter": 3},
        {"popsize": 1},
        {"init": "sobol"},
        {"init": "halton"},
        {"init": np.linspace(-3, 3, 14).reshape(7, 2)},
        {"bounds": [(2, -2), (1, 1)], "x0": [0, 5]},
        {"maxiter": 9, "atol": 1e9},
        {"maxiter": 9, "func": lambda x: 1},
    ],
)
def test_limits_and_fields_are_scipys(options):
    call = {"func": rosen, "bounds": BOX, "maxiter": 2, "polish": False, "seed": 0} | options
    ours, theirs = (each(**call) for each in BOTH)
    assert isinstance(ours, optimize.OptimizeResult)
    assert {key: np.shape(ours[key]) for key in ours} == {key: np.shape(theirs[key]) for key in theirs}
    assert all(ours[key] == theirs[key] for key in ("nit", "nfev", "success", "message"))
    assert list(ours.population_energies) == sorted(map(call["func"], ours.population))


@pytest.mark.parametrize(
    ("offset", "options"), [(0, {}), (1, {}), (1000, {}), (0, {"atol": 1e-3}), (1, {"tol": 0})]
)
def test_it_ends_about_as_early(offset, options):
    ours, theirs = (each(lambda x: x @ x + offset, BOX, seed=0, **options) for each in BOTH)
    assert ours.success and ours.fun - offset < 1e-12 and ours.nfev < 2 * theirs.nfev


def test_with_many_variables_it_does_not_end_before_it_has_converged():
    """The constraint leaves `auto` one engine, which has a single best point to agree with."""
    half = LinearConstraint(np.eye(301)[:1], ub=0.5)
    options = {"constraints": half, "popsize": 2, "polish": False, "rng": 0}
    result = differential_evolution(lambda x: 1 + (x - 1) @ (x - 1), [(-5, 5)] * 301, **options)
    assert result.success and result.fun == pytest.approx(1.25, rel=0.2)


def test_it_leaves_local_minima():
    def rastrigin(x):
        return np.sum((x - 1) ** 2 - 10 * np.cos(2 * np.pi * x) + 10)

    assert sum(differential_evolution(rastrigin, [(-5, 5)] * 2, rng=n).fun < 1e-9 for n in range(5)) >= 4


def test_every_call_is_counted_and_gets_its_own_numpy_array():
    def spoils(x):
        assert type(x) is np.ndarray
        value, x[:] = rosen(x), np.nan
        return value

    result = differential_evolution(fun := logged(spoils), BOX, x0=[0.5, -1], rng=0)
    assert result.nfev == len(fun.points) and list(fun.points[0]) == [0.5, -1]
    assert result.fun == rosen(result.x) == min(map(rosen, fun.points))


def test_the_polish_gives_the_gradient():
    result = differential_evolution(rosen, [(-2, 0.5), (-2, 2)], maxiter=0, rng=0)
    assert result.x == pytest.approx([0.5, 0.25])
    assert result.jac == pytest.approx(optimize.rosen_der(result.x), abs=1e-5)


def test_callbacks_and_disp_follow_the_iterations(capsys):
    seen = []
    result = differential_evolution(
        lambda x: rosen(x) + 1,
        BOX,
        callback=lambda xk, convergence: seen.append(convergence),
        disp=True,
        rng=0,
    )
    assert len(seen) == result.nit and max(seen[:-1]) < 1 <= seen[-1]
    assert capsys.readouterr().out.count("differential_evolution step") == result.nit
    assert np.std(result.population_energies) <= 0.01 * np.mean(result.population_energies)


def test_every_kind_of_seed_repeats():
    def search(**seed):
        return tuple(differential_evolution(rosen, BOX, maxiter=1, polish=False, **seed).x)

    def globally(n):
        np.random.seed(n)  # noqa: NPY002
        return search()

    assert search(rng=1) == search(seed=1) == search(rng=np.random.default_rng(1)) != search(rng=2)
    assert globally(1) == search(seed=np.random.RandomState(1)) != globally(2)


def test_workers_and_vectorizing_change_nothing():
    def search(**options):
        call = {"maxiter": 8, "updating": "deferred", "rng": 0, "constraints": DISC} | options
        return differential_evolution(lambda x, a: rosen(x) + a, BOX, (1,), **call).population

    def scipys_map(function, points):
        assert np.shape(points)[1:] == (2,)
        return [float(function(x)) for x in points]

    alone = search()
    np.testing.assert_array_equal(search(vectorized=True), alone)
    with ThreadPoolExecutor(2) as executor, multiprocessing.dummy.Pool(2) as pool:
        for workers in (2, executor, pool.map, scipys_map):
            np.testing.assert_array_equal(search(workers=workers), alone)


def test_a_call_that_kills_its_worker_counts_as_nan(capsys):
    def fragile(x):
        return os._exit(1) if x[0] == 2 else x @ x

    call = {"x0": [2, 0], "maxiter": 0, "polish": False, "workers": 2, "updating": "deferred", "rng": 0}
    energies = differential_evolution(fragile, BOX, **call).population_energies
    assert np.isnan(energies).sum() == 1 and "counts as NaN" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("constraints", "miss", "best"),
    [
        (DISC, lambda x: x @ x > 1 + 1e-15, [0.5**0.5] * 2),
        (
            LinearConstraint(sparse.csr_array([[1, 2], [2, 1]]), ub=3),
            lambda x: x.sum() + x.max() > 3 + 1e-15,
            [1, 1],
        ),
        (Bounds([-1, -1], [0.5, 0.25]), lambda x: x[0] > 0.5 or x[1] > 0.25, [0.5, 0.25]),
        (NonlinearConstraint(lambda x: x @ x, 1, 1), lambda x: abs(x @ x - 1) > 1e-12, [0.5**0.5] * 2),
        (
            NonlinearConstraint(lambda x: 1e-9 * x @ x, 1e-9, 1e-9),
            lambda x: abs(x @ x - 1) > 1e-12,
            [0.5**0.5] * 2,
        ),
        ([LinearConstraint([1, -1], 1, 1), DISC], lambda x: abs(x[0] - x[1] - 1) > 1e-12, [1, 0]),
        (LinearConstraint([1, -1], 3, 3), lambda x: abs(x[0] - x[1] - 3) > 1e-12, [2, -1]),
    ],
)
def test_the_objective_sees_only_feasible_points(constraints, miss, best):
    result = differential_evolution(fun := logged(lambda x: -x.sum()), BOX, constraints=constraints, rng=0)
    assert result.success and result.maxcv < 1e-12 and result.x == pytest.approx(best, abs=1e-6)
    assert result.nfev == len(fun.points) and not any(map(miss, fun.points))


def test_impossible_constraints_fail_with_the_least_violation():
    never = NonlinearConstraint(lambda x: x @ x, -np.inf, -1)
    with pytest.warns(UserWarning, match="didn't find a solution"):
        result = differential_evolution(rosen, BOX, constraints=never, maxiter=5, rng=0)
    assert not result.success and result.nfev == 0 and result.fun == np.inf
    assert result.maxcv == pytest.approx(1) and "MAXCV" in result.message


def test_a_polish_of_the_users_own_gets_the_args_and_cannot_leave_the_constraints():
    def search(polish, **options):
        return differential_evolution(
            lambda x, a: a * rosen(x), BOX, (2,), maxiter=0, polish=polish, rng=0, **options
        )

    assert search(functools.partial(optimize.minimize, method="SLSQP")).fun < 1e-4
    careless = search(lambda fun, x, **_: optimize.minimize(fun, x, method="Nelder-Mead"), constraints=DISC)
    assert careless.maxcv == 0 and careless.fun == search(False, constraints=DISC).fun


def test_the_librarys_own_kinds_of_bounds_are_refused_by_name():
    for bounds in [coa.Float(1e-3, 1, log=True), (0, 1)], [coa.Int(0, 3)] * 2, {"a": (0, 1)}:
        with pytest.raises(ValueError, match=r"use coa\.minimize"):
            differential_evolution(rosen, bounds)


def test_nan_is_worse_than_every_number():
    result = differential_evolution(lambda x: np.nan if x[0] < 0.5 else x @ x, BOX, rng=0)
    assert result.success and result.fun == pytest.approx(0.25, rel=1e-3)
    assert not differential_evolution(lambda x: np.nan, BOX, maxiter=3, rng=0).success


def test_scipy_stats_can_fit_with_it():
    data = stats.binom.rvs(6, 0.7, size=200, random_state=1)
    ours, theirs = (
        stats.fit(stats.binom, data, [(1, 12), (0, 1)], optimizer=functools.partial(each, seed=0))
        for each in BOTH
    )
    assert ours.success and ours.params.n == 6 and ours.nllf() <= theirs.nllf() + 1e-9


@pytest.mark.parametrize(
    "mistake",
    [
        {"bounds": [(0, np.inf)] * 2},
        {"bounds": [(0, None)] * 2},
        {"bounds": [0, 1, 2]},
        {"bounds": [(0.2, 0.8)] * 2, "integrality": True},
        {"integrality": [True] * 3},
        {"strategy": "best1"},
        {"strategy": lambda candidate, population, rng: np.zeros(3)},
        {"mutation": 2},
        {"mutation": (0.5, np.nan)},
        {"init": "grid"},
        {"init": np.zeros((4, 2))},
        {"init": np.zeros((5, 3))},
        {"x0": [0, 3]},
        {"x0": [0, 0, 0]},
        {"seed": "one"},
        {"seed": 1, "rng": 1},
        {"constraints": {"type": "ineq", "fun": np.sum}},
        {"constraints": NonlinearConstraint(lambda x: x, [0] * 3, 1)},
        {"func": lambda x: x},
        {"func": lambda x, missing: 0},
        {"func": lambda x: 1 // 0},
        {"func": np.sum, "vectorized": True, "updating": "deferred"},
        {"workers": lambda only_one: [], "updating": "deferred"},
        {"workers": 0, "updating": "deferred"},
        {"workers": map},
        {"vectorized": True},
        {"vectorized": True, "workers": map, "updating": "deferred"},
        {"max_evals": 10},
    ],
)
def test_a_mistake_raises_what_scipy_raises(mistake):
    raised = []
    for each in BOTH:
        with warnings.catch_warnings(action="error"), pytest.raises(Exception) as caught:
            each(**{"func": rosen, "bounds": BOX} | mistake)
        raised.append(caught.type)
    assert raised[0] is raised[1]
