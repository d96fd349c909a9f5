"""Derivatives by finite differences, inside the box."""

import jax.numpy as jnp
from jax import Array

from coa_jax.methods.protocol import Task


def widths(task: Task) -> Array:
    """The unit of each variable's steps. It is 0 for a whole variable, which no derivative moves."""
    return task.high - task.low if task.whole is None else jnp.where(task.whole, 0, task.high - task.low)


def room(x: Array, task: Task) -> tuple[Array, Array]:
    """How far down and up each variable may go, in its unit."""
    units = widths(task)
    return jnp.where(units > 0, (x - task.low) / units, 1), jnp.where(units > 0, (task.high - x) / units, 1)


def sizes(x: Array, task: Task) -> Array:
    """What a small change of each variable is relative to."""
    return jnp.maximum(abs(x), jnp.minimum(task.high - task.low, 1))


def neighbours(x: Array, steps: Array, task: Task) -> tuple[Array, Array]:
    """Each coordinate a step to a side that has room, and a step to the other, or as far as the box goes."""
    steps = jnp.where((x + steps <= task.high) | (task.high - x >= x - task.low), steps, -steps)
    return jnp.clip(x + steps, task.low, task.high), jnp.clip(x - steps, task.low, task.high)


def stencil(x: Array, moved: Array) -> Array:
    """Row i is x with its coordinate i from `moved`."""
    return jnp.where(jnp.eye(len(x), dtype=bool), moved[None], x[None])


def slopes(ahead: Array, behind: Array, ahead_at: Array, behind_at: Array) -> Array:
    """A Jacobian from the outputs (D, m) at two stencils. It is 0 where they tell nothing."""
    quotients = (ahead - behind) / (ahead_at - behind_at)
    return jnp.where(jnp.isfinite(quotients), quotients, 0).T
