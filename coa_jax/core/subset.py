"""Choosing the few points that stand best for a front. Tables are as in `dominance`, in shares of a span.

With two or three objectives they are those with the greatest hypervolume. With more, where that is costly
and favours a front's rim, they are those with the least IGD+ to all the points.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from coa_jax.methods.parts import dominance
from coa_jax.methods.parts.indexing import count_up, fold, materialise, take

REFERENCE = np.float32(1.1)
_PASSES = 2  # over the places: the first fills them, and later ones choose each again


def choose(units: Array, live: Array, count: int) -> Array:
    """Flags of at most `count` of the live points, with the best in each objective if there is room."""
    if count >= len(live):
        return live
    needed = dominance.extremes(units, live) & (count >= len(units))
    units = jnp.where(live[None], jnp.minimum(units, REFERENCE), REFERENCE)
    if len(units) <= 2:
        chosen = _best_staircase(units[0], units[-1], needed, live, count)
    else:
        chosen = (_by_volume if len(units) == 3 else _by_distance)(units, needed, live, count)
    return jnp.where(live.sum() <= count, live, chosen & live)


def _best_staircase(x: Array, y: Array, needed: Array, live: Array, count: int) -> Array:
    """The exact answer, by dynamic programming over the area that the points leave undominated."""
    row = count_up(len(x))
    # [i, j]: the area that is added by going on from point i to point j. Holding a needed point pays.
    areas = (x[None] - x[:, None]) * y[:, None]
    follows = (x[None] > x[:, None]) & (y[None] < y[:, None]) & live[None] & live[:, None]
    areas = jnp.where(follows, areas, jnp.inf)
    ends = needed.any()
    first = jnp.where(live & (~ends | (x == x.min())), x * REFERENCE, jnp.inf)
    last = jnp.where(live & (~ends | (y == y.min())), (REFERENCE - x) * y, jnp.inf)

    def longer(least: Array, _: None) -> tuple[Array, Array]:
        return jnp.minimum(least, _least(least[:, None] + areas)), least

    def back(point: Array, least: Array) -> tuple[Array, Array]:
        through = least + take(areas.T, point)
        before = jnp.where(through.min() <= take(least, point), jax.lax.argmin(through, 0, jnp.int32), point)
        return before, before

    least, earlier = jax.lax.scan(longer, first, length=count - 1)
    end = jax.lax.argmin(least + last, 0, jnp.int32)
    _, path = jax.lax.scan(back, end, earlier, reverse=True)
    return (jnp.append(path, end)[:, None] == row[None]).any(0)


def _by_volume(units: Array, needed: Array, live: Array, count: int) -> Array:
    def gains(places: Array) -> Array:
        held = jnp.where(places[None] >= 0, take(units.T, jnp.maximum(places, 0)).T, REFERENCE)
        x_low, x_high, y_high, z_low, z_high = (side[:, None] for side in materialise(open_boxes(held)))
        x, y, z = units[:, None]
        sides = x_high - jnp.maximum(x_low, x), y_high - y, z_high - jnp.maximum(z_low, z)
        width, depth, height = (jnp.maximum(side, 0) for side in sides)
        return (width * depth * height).sum(0)

    return _greedy(gains, needed, live, count)


def open_boxes(points: Array) -> tuple[Array, ...]:
    """The sides of disjoint boxes that make up what the points leave undominated. Each begins at y = 0.

    In a sweep along z, each point begins a strip on either side of itself, and a later one may cut it off.
    """
    (x, y, z), row = points, count_up(points.shape[1])
    earlier = (z[:, None] < z[None]) | ((z[:, None] == z[None]) & (row[:, None] < row[None]))

    def least(values: Array, counts: Array) -> Array:
        return _least(jnp.where(counts, values[:, None], REFERENCE))

    left_y = least(y, earlier & (x[:, None] <= x[None]))
    left_x = jnp.where(left_y < REFERENCE, least(x, earlier & (y[:, None] <= left_y[None])), 0)
    right_x, shows = least(x, earlier & (y[:, None] < y[None])), y < left_y

    def strips(x_low: Array, x_high: Array, y_high: Array) -> tuple[Array, ...]:
        cuts = earlier.T & shows[:, None] & (x[:, None] < x_high[None]) & (y[:, None] <= y_high[None])
        return x_low, x_high, y_high, z, jnp.where(shows, least(z, cuts), 0)

    floor = jnp.array([0, REFERENCE, REFERENCE, 0, jnp.where(shows, z, REFERENCE).min()], x.dtype)[:, None]
    return tuple(
        map(jnp.concatenate, zip(floor, strips(left_x, x, left_y), strips(x, right_x, y), strict=True))
    )


def _by_distance(units: Array, needed: Array, live: Array, count: int) -> Array:
    distances = materialise(jnp.where(live[None], jnp.sqrt(dominance.shortfalls(units, units)), 0))

    def gains(places: Array) -> Array:
        nearest = _least(jnp.where(places[:, None] >= 0, take(distances, jnp.maximum(places, 0)), len(units)))
        return jnp.maximum(nearest[None] - distances, 0).sum(1)

    return _greedy(gains, needed, live, count)


def _greedy(gains: Callable[[Array], Array], needed: Array, live: Array, count: int) -> Array:
    """`gains` says what each point would add to those in the places, where −1 stands for none."""
    row = count_up(len(live))

    def held(places: Array) -> Array:
        return (places[:, None] == row[None]).any(0)

    def refill(turn: Array, places: Array) -> Array:
        here = count_up(count) == turn % count
        others = jnp.where(here, -1, places)
        worth = jnp.where(live & ~held(others), jnp.where(needed, jnp.inf, gains(others)), -1)
        return jnp.where(here, jax.lax.argmax(worth, 0, jnp.int32), places)

    return held(jax.lax.fori_loop(0, _PASSES * count, refill, jnp.full(count, -1, jnp.int32)))


def _least(table: Array) -> Array:
    """Of each column. Floats that are not negative are ordered as their bits, which compare far faster."""
    return jax.lax.bitcast_convert_type(
        fold(jnp.minimum, jax.lax.bitcast_convert_type(table, jnp.int32)), jnp.float32
    )
