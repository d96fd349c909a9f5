"""Triangular algebra that is safe in several threads at once.

Given a batch, jaxlib 0.10 hands the matrices to XLA's CPU threads and waits, on one of those threads.
With a search on every core they all wait for ever. A single matrix it works on in place.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.runtime.compiling.haste import by_platform

_LEAST_PRODUCT = 1500  # entries, from which a CPU sums the rows of a batch of matrices slowly


def _unbatched_on_cpu(function: Callable[..., Array]) -> Callable[..., Array]:
    one_by_one = jax.custom_batching.sequential_vmap(function)

    @functools.wraps(function)
    def call(*args: Array) -> Array:
        return by_platform(*args, cpu=one_by_one, default=function)

    return call


@_unbatched_on_cpu
def cholesky(matrix: Array) -> Array:
    """The lower factor, or NaN if the matrix is not positive definite."""
    return jax.lax.linalg.cholesky(matrix, symmetrize_input=False)


@_unbatched_on_cpu
def solve_lower(factor: Array, right: Array) -> Array:
    return jax.scipy.linalg.solve_triangular(factor, right, lower=True)


def times(matrix: Array, vector: Array) -> Array:
    """Their product, in full precision on any device. A small one is plain arithmetic, which fuses."""
    if matrix.size >= _LEAST_PRODUCT:
        return jnp.matmul(matrix, vector, precision="highest")
    return (matrix * vector[None]).sum(1)
