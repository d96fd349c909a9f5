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
    return jnp.where(units > 0, (x - task.floor) / units, 1), jnp.where(
        units > 0, (task.ceiling - x) / units, 1
    )


def sizes(x: Array, task: Task) -> Array:
    """What a small change of each variable is relative to."""
    return jnp.maximum(abs(x), jnp.minimum(task.high - task.low, 1))


def neighbours(x: Array, steps: Array, task: Task) -> tuple[Array, Array]:
    """Each coordinate a step to a side that has room, and a step to the other, or as far as the box goes."""
    low, high = task.floor, task.ceiling
    steps = jnp.where((x + steps <= high) | (high - x >= x - low), steps, -steps)
    return jnp.clip(x + steps, low, high), jnp.clip(x - steps, low, high)


def stencil(x: Array, moved: Array) -> Array:
    """Row i is x with its coordinate i from `moved`."""
    return jnp.where(jnp.eye(len(x), dtype=bool), moved[None], x[None])


def vertex(a: Array, b: Array, c: Array, at_a: Array, at_b: Array, at_c: Array) -> tuple[Array, Array]:
    """Where the parabola through three points is least, and its value there. NaN if it has no least."""
    left, right = (at_b - at_a) / (b - a), (at_c - at_b) / (c - b)
    bend = jnp.where(right > left, (right - left) / (c - a), jnp.nan)
    slope = left + bend * (b - a)  # at b
    return b - slope / (2 * bend), at_b - slope**2 / (4 * bend)


def slopes(ahead: Array, behind: Array, ahead_at: Array, behind_at: Array) -> Array:
    """A Jacobian from the outputs (D, m) at two stencils. It is 0 where they tell nothing."""
    quotients = (ahead - behind) / (ahead_at - behind_at)
    return jnp.where(jnp.isfinite(quotients), quotients, 0).T
