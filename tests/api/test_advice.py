import jax
import jax.numpy as jnp
import pytest

import coa_jax as coa
from tests.helpers import BOX, bowl


@pytest.mark.parametrize(
    ("call", "keyword", "hint"),
    [
        (coa.minimize, "maxiter", "'max_evals'"),
        (coa.minimize, "n_trials", "'max_evals'"),
        (coa.minimize, "rng", "'seed'"),
        (coa.minimize, "init", "'x0'"),
        (coa.minimize, "maximize", "coa.maximize"),
        (coa.maximize, "direction", "coa.minimize"),
        (coa.solve, "maximize", "negate"),
        (coa.minimize, "popsize", "pop_size=50"),
        (coa.minimize, "atol", "'tol'"),
        (coa.minimize, "disp", "'progress'"),
        (coa.minimize, "n_jobs", "'workers'"),
        (coa.minimize, "max_eval", "did you mean 'max_evals'"),
        (coa.solve, "seed", "'key'"),
        (coa.solve, "runs", "vmap"),
        (coa.Optimizer, "workers", "see minimize"),
        (coa.tune, "n_trials", "'trials'"),
        (coa.tune, "maximize", "'direction'"),
        (coa.tune, "init", "'start'"),
        (coa.COA, "popsize", "'pop_size'"),
    ],
)
def test_another_librarys_keyword_gets_its_equivalent(call, keyword, hint):
    with pytest.raises(TypeError, match=f"unknown option '{keyword}'; .*{hint}"):
        call(**{keyword: 1})


@pytest.mark.parametrize("transform", [jax.jit, jax.grad, lambda f: lambda a: jax.vmap(f)(a[None])])
@pytest.mark.parametrize(
    "search",
    [
        lambda a: coa.minimize(lambda x, a: bowl(x - a), BOX, (a,), max_evals=60),
        lambda a: coa.minimize(lambda x: bowl(x - a), BOX, max_evals=60),
        lambda a: coa.minimize(lambda x: bowl(x - a), BOX, max_evals=60, jit=False),
        lambda a: coa.minimize(bowl, BOX, x0=[a, a], max_evals=60),
    ],
    ids=["args", "closure", "closure on the host", "x0"],
)
def test_a_transformed_minimize_points_to_solve(transform, search):
    with pytest.raises(TypeError) as caught:
        transform(lambda a: search(a).fun)(jnp.float32(1))
    assert "use solve" in str(caught.value)


def test_a_traced_seed_points_to_solve():
    with pytest.raises(TypeError, match="use solve"):
        jax.vmap(lambda seed: coa.minimize(bowl, BOX, seed=seed).fun)(jnp.arange(2))


def test_an_error_of_equinox_suggests_not_to_throw():
    def fun(x):
        raise type("EquinoxRuntimeError", (RuntimeError,), {})("The maximum number of steps was reached")

    with pytest.raises(RuntimeError, match="throw=False"):
        coa.minimize(fun, BOX, jit=False)
