"""Runs of this library's methods on CEC 2017, as the baselines and the quality benchmark make them."""

import functools
from collections.abc import Callable

import jax
import numpy as np

import coa_jax as coa
from coa_jax.methods.protocol import Method

_NUMBERS = [1, *range(3, 31)]


def final_errors(method: str | Method, number: int, dim: int, budget: int, runs: int) -> np.ndarray:
    """Of each run. The function's number is the seed, so that no two functions share their draws."""
    f = coa.benchmarks.cec2017(number, dim)
    return coa.minimize(f, f.bounds, method=method, max_evals=budget, runs=runs, seed=number).fun - f.optimum


def final_errors_by_one_program(
    method: str | Method, number: int, dim: int, budget: int, runs: int
) -> np.ndarray:
    """The same, for a method that takes longer to compile than to run. An argument picks the function."""
    f, call = coa.benchmarks.cec2017(number, dim), {"max_evals": budget, "runs": runs, "seed": number}
    return (
        coa.minimize(_any_function(dim), f.bounds, (_NUMBERS.index(number),), method=method, **call).fun
        - f.optimum
    )


@functools.cache
def _any_function(dim: int) -> Callable:
    functions = [coa.benchmarks.cec2017(number, dim) for number in _NUMBERS]
    chosen = jax.jit(lambda x, index: jax.lax.switch(index, functions, x))
    return lambda x, index: chosen(x, index)  # JAX then keeps the trace
