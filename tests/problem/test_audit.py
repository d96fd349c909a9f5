"""What is compiled is the function that the caller sees."""

import math
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coa_jax as coa
from coa_jax.problem import bounds
from coa_jax.problem.objective import Objective
from coa_jax.problem.tracing import trace
from tests.helpers import BOX, CENTRE, bowl


def minimize(fun, **options):
    return coa.minimize(fun, BOX, **{"max_evals": 1500, "seed": 0} | options)


def fit_with_a_penalty(p):
    try:
        misfit = np.sum((np.polyval(p, [0.0, 1, 2]) - [1, 3, 5]) ** 2) + float(p[0]) * 0
    except Exception:
        misfit = 1e6
    return misfit + 1e-3 * (p**2).sum()


def sorts(x):
    x.sort()
    return (x[0] - 3) ** 2 + (x[1] + 1) ** 2


def sorts_a_copy_for_jax(x):
    y = 1 * x
    y.sort()
    return jnp.sum((y - jnp.array([3, -1])) ** 2)


def writes_through_a_view(x):
    first = x[:1]
    first -= 1
    return bowl(x)


def asks_for_the_type(x):
    return bowl(x) + (7 if isinstance(x, np.ndarray) else 0)


def lets_numpy_swallow(x):
    return bowl(x) + 7 * np.array_equal(x, x)


def fails_in_part_of_the_box(x):
    try:
        with np.errstate(invalid="raise"):
            return bowl(x) + x[0] ** 0.5
    except FloatingPointError:
        return -7.0


def warns_in_part_of_the_box(x):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = bowl(x) + x[0] ** 0.5
    return -7.0 if caught else value


def differs_only_at_the_minimum(x):
    return 7.0 if type(x) is np.ndarray and bowl(x) < 1e-4 else bowl(x)


@pytest.mark.parametrize(
    ("fun", "least"),
    [
        (fit_with_a_penalty, 0.005),
        (sorts, 8),
        (sorts_a_copy_for_jax, 8),
        (writes_through_a_view, 0),
        (asks_for_the_type, 7),
        (lets_numpy_swallow, 7),
        (fails_in_part_of_the_box, -7),
        (warns_in_part_of_the_box, -7),
        (differs_only_at_the_minimum, 1e-4),
    ],
)
def test_what_acts_otherwise_on_a_tracer_runs_on_the_host(fun, least):
    result = minimize(fun)
    assert (result.loop, result.nfev) == ("host", 1500) and "objective" in result.note
    assert result.fun == fun(result.x.copy()) == pytest.approx(least, abs=0.01)


@pytest.mark.parametrize("fun", [sorts, differs_only_at_the_minimum])
def test_jit_true_refuses_a_false_trace(fun):
    with pytest.raises(ValueError, match=r"jit=True, but .* other values"):
        minimize(fun, jit=True)


def test_constraints_named_bounds_and_batches_are_checked_too():
    result = minimize(bowl, constraints=lambda x: sorts(x) - 9)
    assert "or a constraint" in result.note and sorts(result.x.copy()) <= 9
    named = coa.minimize(lambda p: sorts(p["x"]), {"x": BOX}, max_evals=100)
    batched = minimize(lambda x: (x.sort(), bowl(x.T))[1], batched=True, max_evals=100)
    assert named.loop == batched.loop == "host"


def test_a_search_that_moved_to_the_host_resumes_there(tmp_path):
    calls = []

    def fun(x):
        calls.append(type(x))
        return differs_only_at_the_minimum(x)

    options = {"checkpoint": tmp_path / "search.coa"}
    first = minimize(fun, callback=lambda so_far: so_far.loop == "host" and so_far.nfev > 1000, **options)
    calls.clear()
    resumed = minimize(fun, **options)
    assert (first.loop, resumed.loop, resumed.note) == ("host", "host", first.note)
    assert calls.count(np.ndarray) < 550 and resumed.fun == minimize(fun, jit=False).fun


def picks_a_library(x):
    xp = np if isinstance(x, np.ndarray) else jnp
    return xp.sum((x - CENTRE) ** 2)


def only_for_jax(x):
    try:
        float(x[0])
    except jax.errors.ConcretizationTypeError:
        x = 1 * x
    return bowl(x.at[0].add(0))


def is_undefined_in_part(x):
    assert not isinstance(x, np.ndarray) or x[0] > -2
    return bowl(x)


def is_chaotic(x):
    state = 0.3 + 0.01 * x[0] * x[1]
    for _ in range(70):
        state *= 3.9 - 3.9 * state
    return bowl(x) + 1e-3 * state


@pytest.mark.parametrize("fun", [picks_a_library, only_for_jax, is_undefined_in_part, is_chaotic])
def test_what_gives_the_same_values_stays_compiled(fun):
    result = minimize(fun)
    assert (result.loop, result.note) == ("compiled", "")
    np.testing.assert_allclose(result.x, CENTRE, atol=0.05)


def test_an_answer_at_a_cliff_is_on_its_low_side():
    def fun(x):
        edge = 1 - 1e-16 * isinstance(x, np.ndarray)  # as when the compiler rounds the other way
        return x[1] ** 2 - x[0] + 1e6 * (x[0] > edge)

    result = minimize(fun, x0=[1, 0], runs=2)
    assert result.loop == "compiled"
    np.testing.assert_allclose([fun(x) for x in result.x], result.fun)


def test_a_tuner_under_jit_refuses_a_false_trace():
    def objective(params):
        try:
            return math.sin(params["x"])
        except TypeError:
            return 1e6

    with pytest.raises(RuntimeError, match="only tracing causes"):
        coa.tune(objective, {"x": coa.Float(-1, 1)}, jit=True)
    assert coa.tune(objective, {"x": coa.Choice([0.0, -1.0])}, jit=True).best_value < -0.8


def test_pure_jax_costs_no_real_call_and_no_compilation(compilations):
    def fun(x):
        def add(total, weight):
            total += weight * jnp.sum((x - CENTRE) ** 2)
            return total, None

        return jax.lax.scan(add, 0.0, jnp.arange(3.0))[0]

    minimize(fun)
    compilations.clear()
    assert minimize(fun, seed=1).loop == "compiled"
    assert not compilations


def test_the_observer_follows_helpers_but_not_jax():
    def observe(fun):
        return trace(Objective(fun, (), bounds.parse(BOX).layout), np.dtype(np.float32), observe=True)

    assert observe(lambda x: jnp.linalg.norm(x) + bowl(x)).blind
    assert observe(coa.benchmarks.ackley(2)).blind
    assert not observe(lambda x: 1 + asks_for_the_type(x)).blind
    assert observe(fit_with_a_penalty).swallowed


# Each piece maps x to x, and some act otherwise on a tracer.
def _shift(x):
    return x - 0.5


def _sort(x):
    x.sort()
    return x


def _alias(x):
    other = x
    other *= 0.5
    return x


def _swallow(x):
    try:
        return x + math.sin(x[0])
    except TypeError:
        return x


def _assign(x):
    try:  # noqa: SIM105
        x[1] = 0.25
    except Exception:
        pass
    return x


def _by_type(x):
    return x[::-1] if hasattr(x, "flags") else x


def _in_a_corner(x):
    return x + 1 if isinstance(x, np.ndarray) and abs(x - CENTRE).max() < 0.1 else x


@settings(max_examples=20)
@given(
    st.lists(st.sampled_from([_shift, _sort, _alias, _swallow, _assign, _by_type, _in_a_corner]), max_size=3)
)
def test_the_value_of_a_result_is_the_objective_at_its_point(pieces):
    def fun(x):
        for piece in pieces:
            x = piece(x)
        return bowl(x) + 1

    result = minimize(fun)
    assert result.fun == pytest.approx(fun(result.x.copy()), rel=1e-12)


def test_each_objective_is_polished_with_its_own_derivative():
    def polished(sign):
        @jax.custom_jvp
        def fun(x):
            return bowl(x)

        fun.defjvp(lambda x, dx: (bowl(x[0]), sign * 2 * (x[0] - CENTRE) @ dx[0]))
        return minimize(fun, max_evals=200, polish=True).fun

    assert polished(-1) > 1e-8
    assert polished(1) < 1e-20
