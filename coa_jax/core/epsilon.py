"""Takahama and Sakai's ε-constrained method: how much violation is forgiven, and for how long."""

import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score

_STRICT_FROM = 0.8  # as a share of the budget
_TIGHTENING = 5


def first_slack(scores: Score) -> Array:
    """The violation that the best fifth of the first batch stays within."""
    if scores.violation is None:
        return jnp.zeros((), scores.value.dtype)
    level = jnp.sort(scores.violation)[len(scores.violation) // 5]
    return jnp.where(jnp.isfinite(level), level, 0)


def slack(first: Array, progress: Array) -> Array:
    """The violation that is forgiven for now. It lets a population travel along an equality."""
    return first * jnp.maximum(1 - progress / _STRICT_FROM, 0) ** _TIGHTENING
