"""When a run has stalled: it finds no better point, and is not on its way to one."""

import jax.numpy as jnp
from jax import Array

from coa_jax.core.restarts import alike
from coa_jax.methods.parts import ordering
from coa_jax.methods.parts.indexing import count_up
from coa_jax.methods.protocol import Population


def is_on_its_way(population: Population, overdue: Array) -> Array:
    """Whether members that roam deserve more time, `overdue` generations past `max_stall`.

    They do while they differ, up to the shortest window of Hansen's stagnation rule for CMA-ES. Noise
    keeps them different for ever, so there must be a limit.
    """
    points, scores, size = population
    live = count_up(len(points)) < size
    best = scores.take(ordering.best(scores, live))
    differs = _differs(scores.value, best.value)
    if scores.violation is not None:
        differs |= (best.violation > 0) & _differs(scores.violation, best.violation)
    return (live & differs).any() & (overdue < 120 + 30 * points.shape[1] // size)


def _differs(values: Array, reference: Array) -> Array:
    return jnp.isfinite(values) & ~alike(values, reference)
