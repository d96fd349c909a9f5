import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import coa_jax as coa
from tests.helpers import BOX, Recorder, assert_same_bits, bowl

CALL = {"max_evals": 1500, "seed": 0}


def limits(x):
    return [x[0] - 1, -x[1]]


def simulate(x):
    return coa.Evaluation(bowl(x), limits(x), {"sum": x[0] + x[1], "x": x, "model": "bowl"})


def assert_info_is_of_the_answer(result):
    assert list(result.info) == ["sum", "x", "model"] and np.all(result.info["model"] == "bowl")
    np.testing.assert_array_equal(result.info["x"], result.x)
    np.testing.assert_allclose(result.info["sum"], result.x.sum(-1))


def test_one_call_gives_the_search_of_separate_constraints(jit):
    result = coa.minimize(simulate, BOX, jit=jit, runs=2, **CALL)
    assert_same_bits(result, coa.minimize(bowl, BOX, constraints=limits, jit=jit, runs=2, **CALL))
    np.testing.assert_allclose(result.x, [[1, 0]] * 2, atol=1e-6)
    assert_info_is_of_the_answer(result)
    assert_info_is_of_the_answer(result.run(1))


@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (simulate, {"vectorized": True}),
        (
            lambda x: coa.Evaluation(bowl(x.T), limits(x.T), {"sum": x.sum(1), "x": x, "model": "bowl"}),
            {"batched": True},
        ),
        (lambda x: simulate(x)._replace(constraints=dict(zip("ab", limits(x), strict=True))), {}),
        (simulate, {"workers": ThreadPoolExecutor(2)}),
    ],
)
def test_other_forms_give_the_same(fun, options):
    result = coa.minimize(fun, BOX, jit=False, **options, **CALL)
    assert_same_bits(result, coa.minimize(simulate, BOX, jit=False, **CALL))
    assert_info_is_of_the_answer(result)


def test_each_point_is_simulated_once_also_in_the_polish():
    fun = Recorder(simulate)
    result = coa.minimize(fun, BOX, jit=False, polish=True, max_evals=300, seed=0)
    assert len(fun.points) == result.nfev == 300
    assert_info_is_of_the_answer(result)


@pytest.mark.parametrize("failure", [math.nan, -1e9, coa.Evaluation(-1e9)])
def test_a_point_without_its_constraints_is_not_feasible(failure):
    result = coa.minimize(lambda x: failure if x[0] < 0.5 else simulate(x), BOX, x0=[0, 0], jit=False, **CALL)
    np.testing.assert_allclose(result.x, [1, 0], atol=1e-3)


def test_constraints_that_first_appear_late_are_an_error():
    fun = Recorder(lambda x: math.nan if len(fun.points) <= 100 else simulate(x))
    with pytest.raises(ValueError, match="gave none in the first batch") as error:
        coa.minimize(fun, BOX, jit=False, **CALL)
    assert error.value.partial_result.nfev == 100


def test_a_checkpoint_keeps_the_info(tmp_path):
    def fun(x):
        if len(calls) in stops:
            stops.remove(len(calls))
            raise ZeroDivisionError
        calls.append(x)
        return simulate(x)

    calls, stops = [], {0, 7, 200, 1499}
    while stops:
        with pytest.raises(ZeroDivisionError):
            coa.minimize(fun, BOX, jit=False, checkpoint=tmp_path / "search", **CALL)
    result = coa.minimize(fun, BOX, jit=False, checkpoint=tmp_path / "search", **CALL)
    assert_same_bits(result, coa.minimize(simulate, BOX, jit=False, **CALL))
    assert_info_is_of_the_answer(result)


def test_info_may_be_any_object():
    result = coa.minimize(
        lambda x: coa.Evaluation(bowl(x), info=range(int(x[0] > 0))), BOX, jit=False, runs=2, **CALL
    )
    assert result.info == [range(1)] * 2 and result.best.info == range(1)
    assert coa.minimize(bowl, BOX, jit=False, **CALL).info is None
