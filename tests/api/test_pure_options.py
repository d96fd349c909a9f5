"""The options that `solve` and `init` share with `minimize`, against it and against known optima."""

import pickle
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import coa_jax as coa
from coa_jax.problem import constraints as constraints_parser
from coa_jax.problem.layout import Layout
from coa_jax.problem.objective import Objective
from tests.helpers import BOX, CENTRE, bowl

KEY = jax.random.key(0)
SMALL = coa.METHODS["de"](pop_size=8)


def finish(fun, state):
    return jax.lax.while_loop(lambda state: ~state.done, lambda state: coa.step(fun, state), state)


def test_solve_and_steps_polish_as_minimize_does(x64):
    options = {"method": SMALL, "max_evals": 200, "polish": True, "x0": [2, 2], "integrality": [True, False]}
    options |= {"tol": 1e-12, "target": -1, "max_stall": 100}
    result = coa.minimize(bowl, BOX, seed=KEY, **options)
    solution = coa.solve(bowl, BOX, KEY, **options)
    state = finish(bowl, coa.init(bowl, BOX, KEY, **options))
    assert (solution.nit, solution.status) == (result.nit, result.status)
    for each in solution, state:
        assert (each.nfev, each.converged, each.maxcv, each.info) == (200, result.converged, 0, None)
        np.testing.assert_allclose([each.x, result.x], [[1, -0.5]] * 2, atol=1e-8)
    jax.tree.map(np.testing.assert_array_equal, coa.step(bowl, state), state)


def test_each_run_has_its_own_constraint_and_a_state_remembers_it(x64):
    def fun(p):
        x = jnp.stack([p["a"], p["b"]])
        return coa.Evaluation(bowl(x), [p["a"] - 4], {"sum": x.sum(0), "unit": "m"})

    def init(slope, limit):
        line = NonlinearConstraint(lambda p: p["a"] + slope * p["b"], limit, limit)
        options = {"method": SMALL, "max_evals": 400, "polish": True, "batched": True}
        return coa.init(fun, {"a": (-5, 5), "b": (-5, 5)}, KEY, constraints=line, **options)

    slopes, limits = np.array([1, -2.0]), np.array([0, 1.0])
    states = jax.jit(jax.vmap(init))(slopes, limits)
    assert not states.done.any()
    states = jax.jit(jax.vmap(lambda state: finish(fun, state)))(states)
    normals = np.stack([np.ones(2), slopes], 1)
    nearest = CENTRE - normals * ((normals @ CENTRE - limits) / (1 + slopes**2))[:, None]
    np.testing.assert_allclose([states.x["a"], states.x["b"]], nearest.T, atol=1e-5)
    np.testing.assert_allclose(states.info["sum"], states.x["a"] + states.x["b"])
    assert (states.info["unit"], states.maxcv.tolist(), states.nfev.tolist()) == ("m", [0, 0], [400, 400])
    with pytest.raises(ValueError, match="1 equalities, but this step has 1 and 0"):
        jax.vmap(lambda state: coa.step(fun, state, constraints=[]))(states)


def test_traced_rules_starts_flags_and_bounds(x64):
    def run(x0, whole, low, target, tol, max_stall):
        options = {"x0": {"x": x0}, "integrality": {"x": [whole, False]}, "method": SMALL, "max_evals": 2000}
        options |= {"target": target, "tol": tol, "max_stall": max_stall}
        call = (
            (lambda p: coa.Evaluation(bowl(p["x"]), info=[p["x"][1], "m"])),
            {"x": [(low, 5), (-5, 5)]},
            KEY,
        )
        return coa.solve(*call, **options), finish(call[0], coa.init(*call, **options))

    rows = [
        (CENTRE, False, -5.0, 0.0, 0.0, 999),
        ([9.0, 0], True, 1.5, -1.0, 1e-3, 999),
        ([0.0, 0], False, -5.0, -1.0, 0.0, 1),
    ]
    solutions, states = jax.jit(jax.vmap(run))(*map(np.array, zip(*rows, strict=True)))
    assert solutions.status.tolist() == [1, 9, 2] and solutions.success.all() and states.done.all()
    assert solutions.nfev[0] == 8 and solutions.x["x"][1, 0] == 2 and solutions.nfev.max() < 2000
    assert solutions.converged.tolist() == states.converged.tolist() == [False, True, False]
    np.testing.assert_array_equal(solutions.nfev, states.nfev)
    assert [solutions.info[0].tolist(), solutions.info[1]] == [solutions.x["x"][:, 1].tolist(), "m"]


def test_an_objective_without_a_gradient_is_polished_on_differences(x64):
    def fun(x):
        return jax.lax.while_loop(lambda value: value > 1e9, lambda value: value / 2, bowl(x))

    solution = coa.solve(fun, BOX, KEY, method=SMALL, max_evals=160, polish=True)
    assert solution.nfev == 160 and solution.fun < 1e-12


@pytest.mark.parametrize(
    ("limits", "violations"),
    [
        (lambda b: (-np.inf, b), [0, 0, 1]),
        (lambda b: (b, 2.5), [1, 0, 0.5]),
        (lambda b: (b - 0.5, b * np.inf), [0.5, 0, 0]),
        (lambda b: (b, b), [1, 0, 1]),
        (lambda b: (b * 1, b * 1), [1, 0, 1]),
    ],
)
def test_traced_limits_and_matrices(x64, limits, violations):
    def measure(b):
        low, high = limits(b)
        conditions = constraints_parser.parse(SimpleNamespace(A=[[b / 2]], lb=low, ub=high), 1)
        objective = Objective(bowl, (), Layout.from_json({"slot": ["x", 0, [1]]}), "batched", conditions)
        return objective.read_constraints(jnp.array([[1], [middle], [3.0]]), [], jnp)[0]

    middle = 2 + 1e-7 * (violations == [1, 0, 1])  # an equality has a tolerance
    found = jax.jit(measure)(2.0)
    assert found.violation[1] == 0 and np.isfinite(found.constraints).all()
    np.testing.assert_allclose(found.violation, violations, atol=1e-5)


def test_a_solution_is_still_a_tuple_of_six():
    solution = coa.solve(bowl, BOX, KEY, method=SMALL, max_evals=400)
    x, fun, *_, status = solution
    assert (len(solution), solution[1], status) == (6, fun, 0) and x is solution.x
    assert list(solution._asdict()) == ["x", "fun", "nfev", "nit", "success", "status"]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), solution, solution._replace(fun=7.0))
    copy = pickle.loads(pickle.dumps(stacked))
    assert (len(copy), copy.fun[1], copy.maxcv.tolist(), copy.converged.shape) == (6, 7, [0, 0], (2,))


def test_mistakes_are_named():
    for options, message in [
        ({"dtype": "float64"}, "enable_x64"),
        ({"x0": [9, 9]}, "outside the bounds"),
        ({"tol": -1}, "tol"),
        ({"polish": "yes"}, "polish"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            coa.solve(bowl, BOX, KEY, **options)
    for name in "target", "tol", "max_stall", "max_evals", "x0", "integrality":
        with pytest.raises((TypeError, ValueError), match=name):
            jax.jit(lambda value, name=name: coa.solve(bowl, BOX, KEY, **{name: value}))(np.ones(3))
    with pytest.raises(TypeError, match="use solve"):
        jax.jit(lambda target: coa.Optimizer(BOX, target=target))(1.0)
