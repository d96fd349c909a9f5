"""Runs of this library's methods on CEC 2017, as the baselines and the quality benchmark make them."""

import numpy as np

import coa_jax as coa
from coa_jax.methods.protocol import Method


def final_errors(method: str | Method, number: int, dim: int, budget: int, runs: int) -> np.ndarray:
    """Of each run. The function's number is the seed, so that no two functions share their draws."""
    f = coa.benchmarks.cec2017(number, dim)
    return coa.minimize(f, f.bounds, method=method, max_evals=budget, runs=runs, seed=number).fun - f.optimum
