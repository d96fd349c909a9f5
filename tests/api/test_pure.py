import jax
import jax.numpy as jnp
import numpy as np
import pytest

import coa_jax as coa
from tests.helpers import BOX, CENTRE, bowl

KEY = jax.random.key(0)


def distance(x, centre):
    return jnp.sum((x - centre) ** 2)


def test_solve_steps_and_minimize_are_one_search(x64):
    solution = coa.solve(bowl, BOX, KEY, max_evals=400)
    state = coa.init(bowl, BOX, KEY, max_evals=400)
    assert (state.nfev, state.done) == (60, False)
    state = jax.lax.while_loop(lambda state: ~state.done, lambda state: coa.step(bowl, state), state)
    result = coa.minimize(bowl, BOX, seed=KEY, max_evals=400)
    assert solution.nfev == state.nfev == 400
    assert (solution.success, solution.nit, solution.x.dtype) == (True, result.nit, np.float64)
    np.testing.assert_allclose([solution.x, state.x], [result.x] * 2, rtol=1e-5)
    jax.tree.map(np.testing.assert_array_equal, coa.step(bowl, state), state)


def test_nested_vmap_over_seeds_problems_and_bounds():
    def solve(key, centre, reach):
        return coa.solve(distance, [(-reach, reach), (-5, 5)], key, args=(centre,), max_evals=2000)

    centres, reaches = jnp.array([[1, 2], [3, -4.0]]), jnp.array([5, 2.0])
    solution = jax.jit(jax.vmap(jax.vmap(solve, (0, None, None)), (None, 0, 0)))(
        jax.random.split(KEY, 3), centres, reaches
    )
    assert solution.x.dtype == np.float32
    np.testing.assert_allclose(solution.x, np.repeat([[[1, 2]], [[2, -4]]], 3, axis=1), atol=2e-3)


def test_vmap_over_settings_and_budgets_matches_one_at_a_time(x64):
    def solve(gamma, p_best, budget):
        return coa.solve(bowl, BOX, KEY, method=coa.COA(gamma=gamma, p_best=p_best), max_evals=budget)

    settings = [(0.3, 0.1, 300), (1.0, 0.5, 601), (3.0, 0.15, 300)]
    swept = jax.vmap(solve)(*map(jnp.array, zip(*settings, strict=True)))
    assert len(set(swept.nit.tolist())) == 3
    for i, one in enumerate(settings):
        alone = solve(*one)
        assert (swept.nit[i], swept.nfev[i]) == (alone.nit, one[2])
        np.testing.assert_allclose(swept.x[i], alone.x, rtol=1e-5)


def test_vmap_over_a_method_and_over_states():
    methods = jax.tree.map(lambda *leaves: jnp.array(leaves, float), coa.COA(gamma=0.2), coa.COA(gamma=2))
    bounds = {"a": (-5, 5), "b": (-5, 5)}

    def fun(p):
        return bowl([p["a"], p["b"]])

    states = jax.vmap(lambda method: coa.init(fun, bounds, KEY, method=method, max_evals=1500))(methods)
    with pytest.raises(ValueError, match="under vmap"):
        coa.step(fun, states)
    states, counts = jax.lax.scan(
        lambda s, _: (jax.vmap(lambda s: coa.step(fun, s))(s), s.nfev), states, length=200
    )
    assert counts[20, 0] < counts[20, 1]
    assert states.nfev.tolist() == [1500, 1500]
    np.testing.assert_allclose(states.x["a"], CENTRE[0], atol=1e-3)


def test_a_second_eager_call_compiles_nothing(compilations):
    coa.solve(distance, BOX, KEY, args=(np.zeros(2),), max_evals=100)
    key = jax.random.key(1)
    compilations.clear()
    solution = coa.solve(distance, [(0, 3)] * 2, key, args=(np.ones(2),), max_evals=2000)
    assert not compilations
    np.testing.assert_allclose(solution.x, 1, atol=1e-3)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_lowers_for_accelerators_with_no_callback_and_no_cpu_tricks(platform):
    f = coa.benchmarks.cec2017(5, 10)
    solve = jax.jit(jax.vmap(lambda key: coa.solve(f, f.bounds, key, max_evals=300_000).fun))
    program = jax.export.export(solve, platforms=[platform])(jax.random.split(KEY, 30)).mlir_module()
    assert program.count("stablehlo.while") >= 4
    program = "\n".join(line for line in program.splitlines() if not line.startswith("#loc"))
    for foreign in ("callback", "infeed", "outfeed", "stablehlo.send", "stablehlo.recv", "xla_cpu"):
        assert foreign not in program
    assert "stablehlo.sine" in program
    assert "30x30x30xi1" not in program  # no all-pairs comparison


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_coa_plus_lowers_for_accelerators_too(platform):
    solve = jax.jit(jax.vmap(lambda key: coa.solve(bowl, BOX, key, method="coa-plus", max_evals=999).fun))
    program = jax.export.export(solve, platforms=[platform])(jax.random.split(KEY, 3)).mlir_module()
    assert not [line for line in program.splitlines() if "custom_call" in line and "callback" in line]
    assert "lapack" not in program


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="JAX key"):
        coa.solve(bowl, BOX, 0)
    with pytest.raises(ValueError, match="use vmap"):
        coa.solve(bowl, BOX, jax.random.split(KEY))
    with pytest.raises(ValueError, match=r"x\[0\]"):
        jax.jit(lambda key: coa.solve(bowl, [(1, 0)], key))(KEY)
    with pytest.raises(TypeError, match="cannot trace it"):
        jax.vmap(lambda size: coa.COA(pop_size=size))(jnp.arange(4, 6))
    with pytest.raises(TypeError, match="use solve"):
        jax.jit(lambda reach: coa.minimize(bowl, [(-reach, reach)] * 2))(1.0)
