"""For a method that is made of several engines, of which one runs at a time."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.methods.parts.indexing import when
from coa_jax.methods.protocol import Batch


def unless_idle(active: Array, ask: Callable[[], Batch]) -> Batch:
    """An engine's batch, or a blank one."""
    ask = jax.jit(ask, inline=True)  # traced once
    return when(active, ask, jax.tree.map(jnp.zeros_like, jax.eval_shape(ask)))


def merged(offers: list[Batch]) -> tuple[Array, Array]:
    """The points and the mask of the one that is not blank, with the rows of the longest."""
    rows, like = max(len(offer.mask) for offer in offers), offers[0].points
    points, mask = jnp.zeros((rows, like.shape[1]), like.dtype), jnp.zeros(rows, bool)
    for offer in offers:
        points, mask = points + _padded(offer.points, rows), mask | _padded(offer.mask, rows)
    return points, mask


def _padded(array: Array, rows: int) -> Array:
    return jnp.pad(array, [(0, rows - len(array))] + [(0, 0)] * (array.ndim - 1))
