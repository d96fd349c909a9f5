"""Restarts of a collapsed population, which any method gets under constraints or whole variables."""

import jax.numpy as jnp
from jax import Array

from coa_jax.methods.parts import ordering
from coa_jax.methods.parts.indexing import count_up
from coa_jax.methods.protocol import Population, Task

_LAST_RESTART = 0.85  # as a share of the budget; a later one would have no time to converge


def is_due(population: Population, task: Task) -> Array:
    """Whether most members score the same as the best, up to rounding.

    A population that has settled on one choice of whole values, or in one corner of the feasible
    region, cannot leave it and would spend the rest of the budget there.
    """
    _, scores, size = population
    live = count_up(len(scores.value)) < size
    best = scores.take(ordering.best(scores, live))
    level = live & alike(scores.value, best.value)
    if scores.violation is not None and best.violation is not None:
        # While the slack still falls, an infeasible population is being moved, not stuck.
        level &= alike(scores.violation, best.violation) & ((best.violation == 0) | (task.slack == 0))
    return (2 * level.sum(dtype=jnp.int32) > size) & (task.progress < _LAST_RESTART)


def alike(values: Array, reference: Array) -> Array:
    return jnp.abs(values - reference) <= jnp.finfo(values.dtype).eps ** 0.75 * jnp.abs(reference)
