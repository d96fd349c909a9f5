"""From the unbounded space in which a Gaussian samples to the box, and back.

Coordinates are centred: the box runs from −1 to 1 in each, or without one the region of the start does.
"""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from coa_jax.methods.protocol import Task

_MARGIN = 0.05  # on either side of a limit, within which `fold` bends


def centred(points: Array, task: Task) -> Array:
    half = (task.high - task.low)[None] / 2
    return (points - (task.low[None] + half)) / jnp.where(half > 0, half, 1)


def in_box_units(points: Array, task: Task) -> Array:
    """The inverse of `centred`."""
    half = (task.high - task.low)[None] / 2
    return (task.low[None] + half) + half * points


def fold(points: Array) -> Array:
    """Mirror all space into [−1, 1], with a parabola at each limit so that an optimum there is smooth.

    This is the boundary transformation of Hansen's `cma` package.
    """
    edge = 1 + _MARGIN
    mirrors = jnp.round(points / (2 * edge))
    points = (points - 2 * edge * mirrors) * (1 - 2 * (mirrors - 2 * jnp.floor(mirrors / 2)))
    bent = jnp.sign(points) * (1 - (edge - abs(points)) ** 2 / (4 * _MARGIN))
    return jnp.where(abs(points) > 1 - _MARGIN, bent, points)


def unfold(points: Array) -> Array:
    """The inverse of `fold`, nearest to the box."""
    straightened = jnp.sign(points) * (1 + _MARGIN - jnp.sqrt(4 * _MARGIN * jnp.maximum(1 - abs(points), 0)))
    return jnp.where(abs(points) > 1 - _MARGIN, straightened, points)


def folded(points: Array, task: Task) -> Array:
    """From centred coordinates to the nearest within the limits, in the box's units."""
    if task.limits is None:
        return in_box_units(fold(points), task)
    low, high = (centred(limit[None], task) for limit in task.limits)
    # Far limits would round away the digits of a periodic fold, so each mirrors only once.
    once = -_bent(-_bent(points, low), -high)
    return in_box_units(jnp.where(_is_boxed(task)[None], fold(points), once), task)


def unfolded(points: Array, task: Task) -> Array:
    """The inverse of `folded`."""
    points = centred(points, task)
    if task.limits is None:
        return unfold(points)
    low, high = (centred(limit[None], task) for limit in task.limits)
    return jnp.where(
        _is_boxed(task)[None], unfold(points), _straightened(-_straightened(-points, -high), low)
    )


def _bent(points: Array, low: Array) -> Array:
    height = abs(points - low + _MARGIN)
    bent = low + jnp.where(height < 2 * _MARGIN, height**2 / (4 * _MARGIN), height - _MARGIN)
    return jnp.where(points < low + _MARGIN, bent, points)


def _straightened(points: Array, low: Array) -> Array:
    height = jnp.sqrt(4 * _MARGIN * jnp.maximum(points - low, 0))
    return jnp.where(points < low + _MARGIN, low - _MARGIN + height, points)


def _is_boxed(task: Task) -> Array:
    return (task.floor == task.low) & (task.ceiling == task.high)


def widest_deviations(widest: ArrayLike, task: Task) -> Array:
    """Of each variable, given that of one whose limits are those of its start."""
    return jnp.where(task.low < task.high, (task.ceiling - task.floor) / (task.high - task.low), 1) * widest
