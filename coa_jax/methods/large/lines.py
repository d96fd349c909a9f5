"""A global search along every axis at once, for functions that are rugged but separable.

All lines go through one point. Each is searched by Brent-STEP (Baudiš and Pošík, 2015): at the vertex of a
parabola that promises a gain, or else in the interval where a gain needs the least curvature. After each
sweep, the best places of all lines are tried together.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.methods.parts import differences
from coa_jax.methods.parts.indexing import count_up, take
from coa_jax.methods.protocol import Batch, Task

_KEPT = 40  # samples of each line
_PATIENCE = 8  # sweeps


class Lines(NamedTuple):
    x: Array
    places: Array  # of each line's samples, in rising order. Infinite where there is none yet
    values: Array
    cursor: Array  # within the sweep, whose last item is the joint point
    sweeps: Array
    record: Array  # the least value of x and the joint points
    improved_at: Array

    @property
    def done(self) -> Array:
        return (
            self.sweeps - self.improved_at > jnp.maximum(_PATIENCE, self.improved_at // 2)
        ) | ~jnp.isfinite(self.record)


def start(x: Array, value: Array) -> Lines:
    blank, zero = jnp.full((len(x), _KEPT), jnp.inf, x.dtype), jnp.int32(0)
    return Lines(x, blank.at[:, 0].set(x), blank.at[:, 0].set(value), zero, zero, value, zero)


def ask(state: Lines, task: Task, rows: int) -> Batch:
    line, is_joint = _lines(state, rows), state.cursor == task.dim
    reach = task.high - task.low  # it covers a box, and without one as much on either side
    limits = jnp.maximum(task.floor, state.x - reach), jnp.minimum(task.ceiling, state.x + reach)
    table = (take(each, line) for each in (state.places, state.values, *limits))
    places = jax.vmap(_next_place, (None, 0, 0, 0, 0))(state.sweeps, *table)
    points = jnp.where(line[:, None] == count_up(task.dim)[None], places[:, None], state.x[None])
    joint = jax.lax.cond(
        is_joint, lambda: take(state.places, (count_up(task.dim), state.values.argmin(1))), lambda: state.x
    )
    mask = count_up(rows) < jnp.where(is_joint, 1, task.dim - state.cursor)
    return Batch(jnp.where(is_joint, joint[None], points), mask)


def tell(state: Lines, batch: Batch, values: Array) -> Lines:
    rows, dim = batch.points.shape
    line, is_joint = _lines(state, rows), state.cursor == dim
    values = jnp.where(jnp.isnan(values), jnp.inf, values)
    new = jax.vmap(_with_sample)(
        take(state.places, line), take(state.values, line), take(batch.points, (count_up(rows), line)), values
    )
    line = jnp.where(batch.mask & ~is_joint, line, dim)
    gains = is_joint & (values[0] < state.record)
    return state._replace(
        places=state.places.at[line].set(new[0], mode="drop"),
        values=state.values.at[line].set(new[1], mode="drop"),
        cursor=jnp.where(is_joint, 0, state.cursor + batch.mask.sum(dtype=jnp.int32)),
        sweeps=state.sweeps + is_joint,
        record=jnp.where(gains, values[0], state.record),
        improved_at=jnp.where(gains, state.sweeps, state.improved_at),
    )


def _lines(state: Lines, rows: int) -> Array:
    return jnp.minimum(state.cursor + count_up(rows), len(state.x) - 1)


def _heights(values: Array, sweeps: Array | int) -> tuple[Array, Array]:
    """The roots of the values' heights over the level that would be a gain, and that level."""
    least, eps = values.min(), jnp.finfo(values.dtype).eps
    span = jnp.where(jnp.isfinite(values), values, least).max() - least
    # Coarse and fine gains take turns.
    level = least - jnp.maximum(
        span * 0.01 ** (1 + sweeps % 4), 16 * eps * abs(least) + jnp.finfo(values.dtype).tiny
    )
    return jnp.sqrt(jnp.minimum(values, least + span) - level), level


def _difficulties(places: Array, heights: Array, apart: int) -> Array:
    """Of the intervals between samples that are this many apart."""
    widths = places[apart:] - places[:-apart]
    return jnp.where(jnp.isfinite(widths), (heights[apart:] + heights[:-apart]) / widths, jnp.inf)


def _next_place(sweeps: Array, places: Array, values: Array, low: Array, high: Array) -> Array:
    heights, level = _heights(values, sweeps)
    easiest = _difficulties(places, heights, 1).argmin()
    place = places[easiest] / 2 + places[easiest + 1] / 2
    vertices, promises = differences.vertex(
        places[:-2], places[1:-1], places[2:], values[:-2], values[1:-1], values[2:]
    )
    brackets = (values[1:-1] < values[:-2]) & (values[1:-1] < values[2:]) & jnp.isfinite(promises)
    promises = jnp.where(brackets, promises, jnp.inf)
    place = jnp.where(promises.min() < level, vertices[promises.argmin()], place)
    return jnp.where(sweeps == 0, low, jnp.where((sweeps == 1) | ~jnp.isfinite(place), high, place))


def _with_sample(places: Array, values: Array, place: Array, value: Array) -> tuple[Array, Array]:
    """A full line forgets the sample that leaves the hardest interval, but not its best or one beside it."""
    is_new = ~(places == place).any()
    rank, at = count_up(_KEPT + 1), jnp.where(is_new, (places < place).sum(dtype=jnp.int32), _KEPT)
    source = jnp.where(rank == at, _KEPT, rank - (rank > at))
    places, values = (
        take(jnp.append(old, jnp.where(is_new, new, jnp.inf)), source)
        for old, new in ((places, place), (values, value))
    )
    merged = jnp.where(
        abs(rank[1:-1] - values.argmin()) > 1, _difficulties(places, _heights(values, 0)[0], 2), 0
    )
    dropped = jnp.where(jnp.isfinite(places[-1]), 1 + merged.argmax(), _KEPT)
    kept = rank[:-1] + (rank[:-1] >= dropped)
    return take(places, kept), take(values, kept)
