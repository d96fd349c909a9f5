import gc
import math
import random
import subprocess
import weakref
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.spatial import distance

import coa_jax as coa
from coa_jax.loops.compiled import cache
from tests.helpers import BOX, CENTRE, assert_same_bits, bowl


def minimize(fun, **options):
    return coa.minimize(fun, BOX, **{"max_evals": 2500, "seed": 0} | options)


def around(fun):
    return lambda *args: fun(*args)


def test_finds_the_finite_optimum_among_nan_and_infinity(jit):
    xp = jnp if jit else np

    def holed(x):
        return xp.where(x[0] < 0, np.nan, xp.where(x @ x > 4, np.inf, bowl(x)))

    result = minimize(holed, jit=jit)
    assert result.success
    np.testing.assert_allclose(result.x, CENTRE, atol=1e-5)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_no_finite_value_is_a_failure(jit, value):
    result = minimize(lambda x, value: x[0] ** 2 * 0 + value, args=(value,), jit=jit, polish=True)
    assert (result.success, result.status, result.nfev) == (False, 6, 2500)
    assert "NaN" in result.message
    assert (np.abs(result.x) <= 5).all()


def test_a_run_of_nans_leaves_the_others_unharmed():
    def solve(offset):
        return coa.solve(lambda x: bowl(x) + offset, BOX, jax.random.key(0), max_evals=2000)

    solution = jax.vmap(solve)(jnp.array([0, np.nan, 0]))
    assert solution.success.tolist() == [True, False, True]
    np.testing.assert_allclose(solution.x[::2], [CENTRE] * 2, atol=1e-3)


@pytest.mark.parametrize(
    "form", [lambda v: (v * 10).astype(int), lambda v: v.reshape(()), lambda v: v.reshape(1)]
)
def test_any_single_real_number_is_accepted(jit, form):
    result = minimize(lambda x: form(bowl(x)), jit=jit)
    assert result.fun == pytest.approx(0, abs=1e-9)
    assert result.fun.shape == ()


@pytest.mark.parametrize("form", [int, Fraction, np.float32, np.array, jnp.asarray, lambda v: [v]])
def test_python_numbers_are_accepted(form):
    assert minimize(lambda x: form(bowl(x)), jit=False, max_evals=900).fun < 1e-4


@pytest.mark.parametrize("jit", [None, True, False])
@pytest.mark.parametrize(
    ("fun", "error", "message"),
    [
        (lambda x: x, ValueError, r"shape \(2,\)"),
        (lambda x: (x[0], x[1]), ValueError, "a tuple of 2"),
        (lambda x: (x[0], {"aux": 1}), TypeError, "a tuple of 2"),
        (lambda x: x[0] + 1j, TypeError, "complex"),
        (lambda x: None, TypeError, "returned None"),
        (lambda x: "1.5", TypeError, "str '1.5'"),
        (lambda x: x[2], IndexError, "2"),
    ],
)
def test_a_wrong_output_is_described(fun, error, message, jit):
    with pytest.raises(error, match=message):
        minimize(fun, jit=jit)


def in_place(x):
    x[0] -= 1.25
    x[1] += 0.5
    return x @ x


def guarded(x):
    try:
        return math.hypot(*(x - CENTRE))
    except Exception:
        return 1e9


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: math.hypot(*(x - CENTRE)),
        lambda x: bowl(x) if x[0] > 0 else 100,
        lambda x: distance.euclidean(x, CENTRE),
        lambda x: (pd.Series(x) - CENTRE).abs().sum(),
        lambda x: float(subprocess.run(["echo", str(bowl(x))], capture_output=True, check=True).stdout),
        lambda x: jax.pure_callback(bowl, jax.ShapeDtypeStruct((), np.float32), jnp.float32(x)),
        in_place,
        guarded,
    ],
)
def test_what_cannot_be_compiled_runs_on_the_host(fun):
    result = minimize(fun, max_evals=600)
    assert result.loop == "host"
    assert result.note
    np.testing.assert_allclose(result.x, CENTRE, atol=0.02)


@pytest.mark.parametrize(("vmap_method", "loop"), [("sequential", "compiled"), (None, "host")])
def test_a_callback_on_an_error_path_is_compiled_if_it_can_be(vmap_method, loop):
    def fun(x):
        value = bowl(x).astype(np.float32)

        def report():
            return jax.pure_callback(lambda v: v, value, value, vmap_method=vmap_method)

        return jax.lax.cond(value < 0, report, lambda: value)

    assert minimize(fun, max_evals=70).loop == loop


def test_jit_true_insists_and_jit_false_never_traces():
    with pytest.raises(jax.errors.ConcretizationTypeError):
        minimize(lambda x: math.sin(x[0]), jit=True)
    kinds = set()
    minimize(lambda x: kinds.add(type(x)) or bowl(x), jit=False)
    assert kinds == {np.ndarray}


@pytest.mark.parametrize(
    "noise",
    [
        np.random.normal,
        np.random.default_rng(0).normal,
        lambda: np.random.default_rng().normal(size=3)[0],
        lambda: float(random.random() > 0.9999),
    ],
)
def test_noise_is_never_frozen(noise):
    assert minimize(lambda x: bowl(x) + noise(), max_evals=100).loop == "host"
    with pytest.raises(ValueError, match="not pure"):
        minimize(lambda x: bowl(x) + noise(), jit=True)


def test_a_file_that_changes_during_a_compiled_search_is_reported(tmp_path):
    file = tmp_path / "offset"
    file.write_text("1")
    with pytest.warns(UserWarning, match="changed during the search"):
        minimize(
            lambda x: bowl(x) + float(file.read_text()),
            max_evals=100,
            callback=lambda _: file.write_text("2"),
        )


OFFSET, SHIFT = 0.0, np.zeros(2)


@pytest.mark.parametrize("wrap", [around, jax.jit])
def test_edited_globals_are_seen(monkeypatch, wrap):
    SHIFT[:] = 0

    @wrap
    def fun(x):
        return jnp.sum((x - SHIFT) ** 2) + OFFSET

    assert minimize(fun).fun == pytest.approx(0, abs=1e-9)
    monkeypatch.setitem(globals(), "OFFSET", 3.0)
    assert minimize(fun).fun == pytest.approx(3)
    SHIFT[:] = 2
    assert minimize(fun).x == pytest.approx([2, 2], abs=1e-5)
    SHIFT[:] = -1
    assert coa.solve(fun, BOX, jax.random.key(0), max_evals=2500).x == pytest.approx([-1, -1], abs=1e-2)


@pytest.mark.parametrize("user_first", [False, True])
@pytest.mark.parametrize("wrap", [lambda fun: around(jax.jit(fun)), around], ids=["jitted", "plain"])
def test_a_float64_array_serves_the_users_float32_code_and_our_float64_search(user_first, wrap):
    centre = np.array([1 / 3, 2 / 3])
    fun = wrap(lambda x, other: jnp.sum((x - centre) ** 2 + (x - other) ** 2))
    users_own = jax.jit(lambda x: fun(x, centre))
    if user_first:
        users_own(jnp.zeros(2))
    result = minimize(fun, args=(centre,), max_evals=6000, polish=True)
    assert (result.loop, result.dtype) == ("compiled", np.float64)
    np.testing.assert_allclose(result.x, centre, rtol=1e-12)
    assert users_own(jnp.zeros(2)) == pytest.approx(10 / 9)


def test_an_array_edited_in_place_is_seen_in_float32():
    centre = np.zeros(2)

    def fun(x):
        return jnp.sum((x - centre) ** 2)

    users_own = jax.jit(fun)
    users_own(jnp.zeros(2))
    centre[:] = 2
    np.testing.assert_allclose(minimize(fun, dtype="float32").x, 2, atol=1e-4)


def test_arrays_inside_jitted_functions_are_told_apart():
    for centre in (CENTRE, -CENTRE):
        result = minimize(around(jax.jit(lambda x, centre=centre: jnp.sum((x - centre) ** 2))))
        np.testing.assert_allclose(result.x, centre, atol=1e-5)


@pytest.mark.parametrize("x64", [False, True])
def test_an_objective_written_for_float32_compiles(x64):
    def fun(x):
        weights = jnp.array([0.25, 0.75], jnp.float32)
        return jax.lax.scan(lambda total, w: (total + w * bowl(x), None), jnp.float32(0), weights)[0]

    with jax.enable_x64(x64):
        result = minimize(fun)
    assert (result.loop, result.dtype, result.x.dtype) == ("compiled", np.float32, np.float32)
    assert "float64" in result.note
    np.testing.assert_allclose(result.x, CENTRE, atol=1e-4)


@pytest.mark.parametrize("x64", [False, True])
def test_jax_random_data_is_what_the_caller_sees(jit, x64):
    def centre():
        return jax.random.normal(jax.random.key(1), (2,))

    with jax.enable_x64(x64):
        result = minimize(lambda x: jnp.sum((x - centre()) ** 2), jit=jit, max_evals=1200)
        np.testing.assert_allclose(result.x, centre(), atol=1e-3)
    assert result.dtype == (np.float32 if jit and not x64 else np.float64)


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("bounds_type", [np.float32, np.float64, np.int32])
@pytest.mark.parametrize("output_type", [np.float32, np.float64])
def test_every_mix_of_precisions_works(x64, bounds_type, output_type):
    with jax.enable_x64(x64):
        result = coa.minimize(lambda x: bowl(x).astype(output_type), np.array(BOX, bounds_type), seed=0)
        assert jax.config.jax_enable_x64 == x64
    assert result.x.dtype == result.fun.dtype == np.float64
    np.testing.assert_allclose(result.x, CENTRE, atol=1e-12)


@pytest.mark.parametrize("x64", [False, True])
def test_float32_can_be_chosen(jit, x64):
    with jax.enable_x64(x64):
        result = minimize(bowl, dtype="float32", jit=jit)
    assert result.x.dtype == result.fun.dtype == result.history.fun.dtype == np.float32


def test_batched_and_vectorized_objectives_give_the_same_search(jit):
    expected = minimize(bowl, jit=jit, runs=2, max_evals=500)
    assert_same_bits(minimize(lambda x: bowl(x.T), batched=True, jit=jit, runs=2, max_evals=500), expected)
    assert_same_bits(minimize(bowl, vectorized=True, jit=jit, runs=2, max_evals=500), expected)
    with pytest.raises(ValueError, match="for each of its"):
        minimize(lambda x: (x**2).sum(), batched=True, jit=jit)


def test_one_batched_call_evaluates_all_runs():
    shapes = []
    result = minimize(lambda x: shapes.append(x.shape) or bowl(x.T), batched=True, jit=False, runs=3)
    assert shapes[0] == (180, 2)
    assert len(shapes) == result.nit[0] + 1
    assert sum(rows for rows, _ in shapes) == 7500


def test_args_may_be_shapes_flags_strings_and_ordered_dicts():
    def fun(x, n, mode, centre):
        return jnp.sum((x - jnp.array(list(centre.values()))) ** 2) + jnp.ones(n).sum() * (mode == "lift")

    result = minimize(fun, args=(3, "lift", {"z": 1.0, "a": -2.0}))
    assert (result.loop, result.fun) == ("compiled", pytest.approx(3))
    np.testing.assert_allclose(result.x, [1, -2], atol=1e-5)


def test_new_seeds_args_bounds_budgets_and_numbers_compile_nothing(jit, compilations):
    def fun(x, centre, lift):
        return ((x - centre) ** 4).sum() + lift

    coa.minimize(fun, [(-5, 5)] * 7, (np.zeros(7), 1.0), max_evals=300, seed=0, runs=3, jit=jit)
    assert compilations
    compilations.clear()
    result = coa.minimize(
        fun,
        [(-1, 3)] * 7,
        (np.ones(7), 2.0),
        method=coa.COA(gamma=1),
        max_evals=4000,
        seed=1,
        runs=3,
        jit=jit,
    )
    assert not compilations
    np.testing.assert_allclose(result.fun, 2, atol=1e-3)


def test_closed_over_arrays_are_released_and_share_one_program(compilations):
    def search(value):
        table = np.full(1_250_000, value)  # 10 MB
        assert minimize(
            lambda x: bowl(x) + jnp.take(table, (x[0] > 0).astype(int)), max_evals=900
        ).fun == pytest.approx(value, abs=1e-3)
        return weakref.ref(table)

    tables = [search(-1.0)]
    compilations.clear()
    tables += [search(float(i)) for i in range(50)]
    gc.collect()
    assert not any(table() is not None for table in tables)
    assert not compilations


def test_programs_that_embed_large_arrays_are_evicted():
    def search(value):
        table = jnp.full(2_500_000, value)  # 10 MB
        coa.init(around(jax.jit(lambda x: bowl(x) + table[7])), BOX, jax.random.key(0))
        return weakref.ref(table)

    tables = [search(float(i)) for i in range(10)]
    gc.collect()
    assert sum(table() is not None for table in tables) <= 7
    assert len(cache._programs) <= 7
