from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import coa_jax as coa
from tests.helpers import BOX, assert_same_bits

CENTRES = np.array([[1.0, -2], [0.5, 3], [-4, 0.25]])
CALL = {"max_evals": 1500, "seed": 0}


def distance(x, centre):
    a, b = x[0] - centre[0], x[1] - centre[1]
    return a * a + b * b  # a power rounds differently for scalars and arrays


def test_run_i_is_the_run_i_of_its_own_problem(jit):
    result = coa.minimize(distance, BOX, coa.PerRun(CENTRES), jit=jit, **CALL)
    assert (result.runs, result.loop) == (3, "compiled" if jit else "host")
    for run, centre in enumerate(CENTRES):
        alone = coa.minimize(distance, BOX, (centre,), runs=3, jit=jit, **CALL).run(run)
        np.testing.assert_allclose(result.run(run).history.fun, alone.history.fun, rtol=1e-6, atol=1e-14)
    np.testing.assert_allclose(result.x, CENTRES, atol=1e-4)


@pytest.mark.parametrize(
    ("fun", "args", "options"),
    [
        (distance, coa.PerRun(list(CENTRES)), {}),
        (distance, coa.PerRun([[1.0, -2], [0.5, 3, 9], [-4, 0.25]]), {}),
        (
            lambda x, d: distance(x, list(d.values())),
            coa.PerRun({"z": CENTRES[:, 0], "a": [-2, 3, 0.25]}),
            {},
        ),
        (lambda x, s, d: s * distance(x, d["c"]), (1, {"c": coa.PerRun(CENTRES)}), {}),
        (lambda x, centre: distance(x.T, centre), coa.PerRun(CENTRES), {"batched": True}),
        (distance, coa.PerRun(CENTRES), {"vectorized": True, "workers": ThreadPoolExecutor(2)}),
        (distance, coa.PerRun(CENTRES), {"workers": 2}),
    ],
)
def test_other_forms_give_the_same(fun, args, options):
    expected = coa.minimize(distance, BOX, coa.PerRun(CENTRES), jit=False, **CALL)
    assert_same_bits(coa.minimize(fun, BOX, args, jit=False, **options, **CALL), expected)


def test_rows_that_jax_cannot_index_go_to_the_host():
    result = coa.minimize(
        lambda x, name: distance(x, [len(name), 0]), BOX, coa.PerRun(["a", "bb", "ccc"]), **CALL
    )
    assert result.loop == "host"
    np.testing.assert_allclose(result.x[:, 0], [1, 2, 3], atol=1e-4)


def test_constraints_polish_info_and_a_checkpoint_see_each_runs_data(jit, tmp_path):
    def fun(x, centre):
        return coa.Evaluation(distance(x, centre), [x[0] - centre[0] + 0.5], {"centre": centre})

    call = {"polish": True, "jit": jit, "max_evals": 500, "seed": 0}
    expected = coa.minimize(fun, BOX, coa.PerRun(CENTRES), **call)
    np.testing.assert_allclose(expected.x, CENTRES - [0.5, 0], atol=1e-6)
    np.testing.assert_array_equal(expected.info["centre"], CENTRES)

    call["checkpoint"] = tmp_path / "fits"
    coa.minimize(fun, BOX, coa.PerRun(CENTRES), callback=lambda so_far: so_far.nit[0] > 3, **call)
    assert_same_bits(coa.minimize(fun, BOX, coa.PerRun(CENTRES), **call), expected)
    with pytest.raises(ValueError, match="other args"):
        coa.minimize(fun, BOX, coa.PerRun(CENTRES[::-1]), **call)


def test_the_unconstrained_polish_sees_each_runs_data(jit):
    result = coa.minimize(distance, BOX, coa.PerRun(CENTRES), polish=True, jit=jit, max_evals=200, seed=0)
    np.testing.assert_allclose(result.x, CENTRES, atol=1e-6)


def test_a_search_goes_on_from_padded_populations(jit):
    centres = coa.PerRun(CENTRES)
    first = coa.minimize(distance, BOX, centres, target=1e-3, jit=jit, **CALL)
    assert np.isnan(first.population).any()
    seen = coa.minimize(
        distance, BOX, centres, x0=coa.PerRun(first.population), jit=jit, max_evals=60, seed=1
    )
    np.testing.assert_allclose(seen.fun, first.fun, rtol=1e-9)
    assert np.isfinite(seen.population_energies).all()


def test_the_population_holds_the_answer_after_a_fresh_start():
    result = coa.minimize(distance, BOX, coa.PerRun(CENTRES + 0.25), integrality=True, jit=False, **CALL)
    assert (result.population == result.x[:, None]).all(axis=2).any(axis=1).all()
    np.testing.assert_array_equal(result.population_energies[:, 0], result.fun)


def test_one_named_start_for_each_run():
    starts = coa.PerRun({"a": CENTRES[:, 0], "b": CENTRES[:, 1]})
    result = coa.minimize(lambda p: p["a"], {"a": (-5, 5), "b": (-5, 5)}, x0=starts, max_evals=1, jit=False)
    np.testing.assert_array_equal([result.x["a"], result.x["b"]], CENTRES.T)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: coa.PerRun(3.0), "a row for each run"),
        (lambda: coa.PerRun([]), "a row for each run"),
        (lambda: coa.PerRun((np.ones(2), np.ones(3))), r"same number of rows, but have \[2, 3\]"),
        (lambda: coa.minimize(distance, BOX, coa.PerRun(CENTRES), runs=2), "runs=2, but a PerRun has 3"),
        (lambda: coa.minimize(distance, BOX, coa.PerRun(CENTRES), x0=coa.PerRun(CENTRES[:2])), "same number"),
        (lambda: coa.minimize(np.sum, BOX, x0=coa.PerRun(2 * CENTRES), jit=False), "outside the bounds"),
        (lambda: coa.minimize(np.sum, BOX, target=coa.PerRun([1, 2])), "only in args or as x0"),
        (lambda: coa.solve(distance, BOX, jax.random.key(0), args=coa.PerRun(CENTRES)), "vmap over"),
        (lambda: coa.Optimizer(BOX, x0=coa.PerRun(CENTRES)), "an Optimizer for each"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
