"""The one way in which candidates are compared.

Less constraint violation wins, then the lower value. NaN is worse than every number, infinity included.
A violation up to `slack` counts as none (Takahama and Sakai's ε-constrained order).
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from coa_jax.core.score import Score
from coa_jax.methods.parts import indexing
from coa_jax.runtime.compiling.haste import by_platform


def failed(like: Score) -> Score:
    """Scores that are no better than any other."""
    violation = None if like.violation is None else jnp.full_like(like.violation, jnp.inf)
    return Score(jnp.full_like(like.value, jnp.nan), violation)


def _excess(violation: Array, slack: ArrayLike) -> Array:
    return jnp.where(violation <= slack, 0, violation)


def better(a: Score, b: Score, slack: ArrayLike = 0) -> Array:
    """Whether a is strictly better than b."""
    lower = (a.value < b.value) | (jnp.isnan(b.value) & ~jnp.isnan(a.value))
    if a.violation is None or b.violation is None:
        return lower
    excess_a, excess_b = _excess(a.violation, slack), _excess(b.violation, slack)
    return jnp.where(excess_a == excess_b, lower, excess_a < excess_b)


def gain(new: Score, old: Score, slack: ArrayLike = 0) -> Array:
    """How much better `new` is, in violation if that fell and else in value. Finite, and 0 if no better."""
    drop = old.value - new.value
    if new.violation is not None and old.violation is not None:
        relief = _excess(old.violation, slack) - _excess(new.violation, slack)
        drop = jnp.where(relief > 0, relief, drop)
    return jnp.where(better(new, old, slack), jnp.fmin(drop, jnp.finfo(drop.dtype).max), 0)


def _sort_key(x: Array, mask: Array) -> Array:
    """Integers in the order of the floats x, then NaN, then the rows outside the mask."""
    integer = jnp.dtype(f"int{8 * x.dtype.itemsize}")
    top = jnp.iinfo(integer).max
    bits = jax.lax.bitcast_convert_type(x, integer)
    ordered = jnp.where(bits < 0, -(bits & top), bits)
    return jnp.where(mask, jnp.where(jnp.isnan(x), top - 1, ordered), top)


def _float_keys(x: Array, mask: Array) -> list[Array]:
    """The same order without reading bits: first a row's kind, and among numbers their value."""
    kind = jnp.where(mask, jnp.isnan(x).astype(jnp.int32), 2)
    return [kind, jnp.where(kind == 0, x, 0)]


def _columns(scores: Score, slack: ArrayLike) -> list[Array]:
    return [scores.value] if scores.violation is None else [_excess(scores.violation, slack), scores.value]


def _by_keys(choose_rows: Callable[[list[Array]], Array], columns: list[Array], mask: Array) -> Array:
    def by_bits() -> Array:
        return choose_rows([_sort_key(column, mask) for column in columns])

    def by_floats() -> Array:
        return choose_rows([key for column in columns for key in _float_keys(column, mask)])

    if all(column.dtype.itemsize < 8 for column in columns):
        return by_bits()
    # A TPU emulates float64, and has no bits of one to give.
    return by_platform(cpu=by_bits, default=by_floats)


def _first_least(keys: list[Array]) -> Array:
    """The first row with the least keys, the first key foremost."""

    def top(key: Array) -> float:
        return jnp.inf if jnp.issubdtype(key.dtype, jnp.floating) else jnp.iinfo(key.dtype).max

    if len(keys) == 1:
        return jax.lax.argmin(keys[0], 0, jnp.int32)
    tied = keys[0] == keys[0].min()
    for key in keys[1:]:
        tied &= key == jnp.where(tied, key, top(key)).min()
    return jax.lax.argmin((~tied).astype(jnp.int32), 0, jnp.int32)


def order(scores: Score, mask: Array, slack: ArrayLike = 0) -> Array:
    """Row numbers from best to worst, with the rows outside the mask last. Ties keep their order."""
    return _by_keys(indexing.argsort, _columns(scores, slack), mask)


def best(scores: Score, mask: Array, slack: ArrayLike = 0) -> Array:
    """The first best row within the mask."""
    return _by_keys(_first_least, _columns(scores, slack), mask)
