"""Comparing points that have several objectives. A table has a row for each objective, and NaN for no point.

Crowding is measured as in shift-based density estimation (Li, Yang and Liu, 2014): a point's gap is how far
the nearest other one falls short of dominating it. So of two neighbours, the one that lags goes first.
"""

import functools
import operator
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from coa_jax.methods.parts.indexing import count_up, fold, largest_in_any_run, materialise, take

WIDEST = np.int32(0x7F000000)  # as a gap: the bits of a float32 that no distance reaches
_GONE = np.int32(2**31 - 1)
_SAMPLE = 16  # points that show an objective's usual size
_MOST_SPAN = 30  # usual sizes. A penalty or a stray point beyond would squash all others into one
_LEAST_TRADE = 1e-5  # of a loss in one objective, which the gain in another must exceed


def covers(a: Array, b: Array) -> Array:
    """[i, j]: whether point i of a is nowhere worse than point j of b."""
    return functools.reduce(operator.and_, (p[:, None] <= q[None] for p, q in zip(a, b, strict=True)))


def dominates(table: Array) -> Array:
    """[i, j]: whether point i dominates point j, or equals it and comes later."""
    row = count_up(table.shape[1])
    better = functools.reduce(operator.or_, (p[:, None] < p[None] for p in table))
    return covers(table, table) & (better | (row[:, None] > row[None]))


def frame(table: Array) -> tuple[Array, Array]:
    """Each objective's least value and its span, which is positive."""
    known = ~jnp.isnan(table)
    ideal = jnp.where(known, table, jnp.inf).min(1, keepdims=True)
    heights = jnp.where(known, table - ideal, 0)
    sample = heights[:, :: max(1, table.shape[1] // _SAMPLE)]
    # The upper quartile of those above the least.
    above = (sample[:, :, None] > sample[:, None]).sum(1, dtype=jnp.int32)
    positive = (sample > 0).sum(1, keepdims=True, dtype=jnp.int32)
    usual = jnp.where(above >= jnp.maximum(positive // 4, 1), sample, 0).max(1, keepdims=True)
    span = jnp.minimum(
        heights.max(1, keepdims=True), jnp.where((positive > 2) & (usual > 0), _MOST_SPAN * usual, jnp.inf)
    )
    return ideal, jnp.where(span > 0, span, jnp.inf)


def frame_of_some(table: Array, some: Array) -> tuple[Array, Array]:
    """That of some of its points, except for an objective in which those do not differ."""
    ideal, span = frame(some)
    least, most = jnp.nanmin(table, 1, keepdims=True), jnp.nanmax(table, 1, keepdims=True)
    lacking = jnp.isinf(span)
    return jnp.where(lacking, least, ideal), jnp.where(lacking & (most > least), most - least, span)


def in_units(table: Array, ideal: Array, span: Array) -> Array:
    """As shares of the spans, in float32, which hides the rounding of an objective times a constant.

    Beyond a span they grow as its logarithm, or a front that has shrunk could never take in a far point.
    """
    shares = ((table - ideal) / span).astype(jnp.float32)
    far = jnp.sign(shares) * (1 + jnp.log(jnp.minimum(abs(shares), 1e30)))
    return materialise(jnp.where(abs(shares) > 1, far, shares))


def with_least_trade(units: Array) -> Array:
    """Each objective with a little of the others, so that absurd trade-offs are dominated."""
    return materialise(units + _LEAST_TRADE * units.sum(0, keepdims=True))


def shortfalls(a: Array, b: Array) -> Array:
    """[i, j]: the squared distance by which point i of a fails to cover point j of b."""
    return sum(jnp.maximum(p[:, None] - q[None], 0) ** 2 for p, q in zip(a, b, strict=True))  # type: ignore[return-value]


def as_gaps(shortfalls: Array, counts: Array) -> Array:
    """Whole numbers in the same order, whose least is far quicker to find than that of floats."""
    return jnp.where(counts, jax.lax.bitcast_convert_type(shortfalls, jnp.int32), WIDEST)


def gap(units: Array, point: Array, others: Array) -> Array:
    """From the flagged points."""
    return fold(jnp.minimum, as_gaps(shortfalls(units, take(units.T, point)[:, None])[:, 0], others))


def nearest(units: Array, live: Array, points: Array) -> tuple[Array, Array]:
    """For each of the points, its gap from the live ones of `units`, and which of those sets it."""
    low_bits = _low_bits(len(live))
    gaps = as_gaps(shortfalls(units, points), live[:, None])
    keys = fold(jnp.minimum, gaps & ~low_bits | count_up(len(live))[:, None])
    return keys & ~low_bits, keys & low_bits


def extremes(units: Array, live: Array) -> Array:
    """Flags of the best point in each objective."""
    best = jax.lax.argmin(jnp.where(live[None], units, jnp.inf), 1, jnp.int32)
    return live & (best[:, None] == count_up(len(live))[None]).any(0)


def thin(gaps: Array, live: Array, surplus: Array, measure: Callable[[Array, Array], Array]) -> tuple:
    """Drop the point with the least gap, `surplus` times. It gives the gaps and the flags of those left.

    Dropping a point only widens others' gaps, so they may be stale: `measure(point, live)` gives a fresh one,
    and is asked only about the point that would go next.
    """
    row = count_up(len(gaps))
    low_bits = _low_bits(len(gaps))

    def step(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        keys, surplus = carry
        least = fold(jnp.minimum, keys)
        point = jnp.minimum(least & low_bits, len(gaps) - 1)
        fresh = measure(point, (keys != _GONE) & (row != point)) & ~low_bits | point
        goes = (fresh <= least) & (surplus > 0)
        entry = materialise(jnp.where(goes, _GONE, jnp.where(surplus > 0, fresh, least)))
        return jnp.where(keys == least, entry, keys), surplus - goes.astype(jnp.int32)

    first = jnp.where(live, gaps & ~low_bits | row, _GONE), surplus
    keys, _ = jax.lax.while_loop(lambda carry: largest_in_any_run(carry[1]) > 0, step, first)
    return keys, keys != _GONE


def _low_bits(rows: int) -> int:
    """A gap's last bits give way to its row, so that a plain minimum finds both."""
    return (1 << (rows - 1).bit_length()) - 1
