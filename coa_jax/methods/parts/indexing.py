"""Sorting and moving rows, in the form that is fastest on the device at hand.

XLA's CPU sort, scatter and cumulative sum have a high fixed cost. For a small population, comparing
every row with every other is cheaper, since that vectorises. Both forms give the same answer.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.runtime.compiling.haste import by_platform

Tree = TypeVar("Tree")

ALL_PAIRS_UP_TO = 32  # rows; no more than the bits of a word, for `count_before`


def _by_device(
    rows: int, all_pairs: Callable[..., Array], general: Callable[..., Array], *args: Any
) -> Array:
    if rows > ALL_PAIRS_UP_TO:
        return general(*args)
    return by_platform(*args, cpu=all_pairs, default=general)


def count_up(n: int) -> Array:
    return jnp.arange(n, dtype=jnp.int32)


def take(array: Array, index: Array | tuple[Array, ...]) -> Array:
    """array[index] for indices that are known to be in range."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def take_either(first: Array, a: Array, in_a: Array, b: Array, in_b: Array) -> Array:
    """Row `in_a` of `a` where `first` holds, else row `in_b` of `b`. A joined array vectorises badly."""
    of_a, of_b = take(a, jnp.where(first, in_a, 0)), take(b, jnp.where(first, 0, in_b))
    return jnp.where(first.reshape(first.shape + (1,) * (a.ndim - 1)), of_a, of_b)


def choose(condition: Array, a: Tree, b: Tree) -> Tree:
    """`jnp.where` for each leaf of two pytrees."""
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), a, b)


@jax.custom_batching.custom_vmap
def largest_in_any_run(number: Array) -> Array:
    """Under `vmap`, one number for all runs, on which a loop or a branch can depend as it would for one."""
    return number


@largest_in_any_run.def_vmap
def _over_runs(_size: int, _batched: list[bool], numbers: Array) -> tuple[Array, bool]:
    return largest_in_any_run(numbers.max()), False


def when(condition: Array, compute: Callable[[], Tree], otherwise: Tree) -> Tree:
    """`compute()` if the condition holds. Unlike `lax.cond` under `vmap`, it is skipped if all runs can."""
    return jax.lax.cond(
        largest_in_any_run(condition), lambda: choose(condition, compute(), otherwise), lambda: otherwise
    )


def argsort(keys: list[Array]) -> Array:
    """The stable order by keys that hold no NaN, the first key foremost."""
    row = count_up(len(keys[0]))

    def all_pairs(*keys: Array) -> Array:
        precedes = row[:, None] < row[None]
        for key in reversed(keys):
            precedes = (key[:, None] < key[None]) | ((key[:, None] == key[None]) & precedes)
        rank = precedes.sum(0, dtype=jnp.int32)
        return jnp.where(rank[:, None] == row[None], row[:, None], 0).max(0)

    def general(*keys: Array) -> Array:
        return jax.lax.sort((*keys, row), num_keys=len(keys))[-1]

    return _by_device(len(row), all_pairs, general, *keys)


def count_before(flags: Array) -> Array:
    """For each row, how many earlier rows are flagged."""
    row = count_up(len(flags))

    def by_bits(flags: Array) -> Array:
        bit = jnp.uint32(1) << row.astype(jnp.uint32)
        flagged = jnp.where(flags, bit, 0).sum(dtype=jnp.uint32)
        return jax.lax.population_count(flagged & (bit - 1)).astype(jnp.int32)

    return _by_device(len(row), by_bits, lambda flags: jnp.cumsum(flags, dtype=jnp.int32) - flags, flags)


def last_writer(targets: Array, slots: int) -> Array:
    """For each slot, the last row whose target it is, or −1. A target of `slots` or more is ignored."""
    row = count_up(len(targets))

    def all_pairs(targets: Array) -> Array:
        return jnp.where(targets[:, None] == count_up(slots)[None], row[:, None], -1).max(0)

    def general(targets: Array) -> Array:
        return jnp.full(slots, -1, jnp.int32).at[targets].max(row, mode="drop")

    return _by_device(len(row), all_pairs, general, targets)


def fold(combine: Callable[[Array, Array], Array], table: Array) -> Array:
    """Each column's `jnp.minimum` or `jnp.add`, of whole numbers.

    XLA's CPU backend stores a long table before it reduces it. Combining its quarters first halves the cost.
    """
    rows = len(table) // 4
    reduce: Callable = jnp.min if combine is jnp.minimum else partial(jnp.sum, dtype=table.dtype)
    if rows == 0:
        return reduce(table, 0)
    a, b, c, d = (table[start : start + rows] for start in range(0, 4 * rows, rows))
    total = reduce(materialise(combine(combine(a, b), combine(c, d))), 0)
    return total if len(table) == 4 * rows else combine(total, reduce(table[4 * rows :], 0))


def materialise(value: Tree) -> Tree:
    """Compute a value once. Without this, XLA may compute it again inside each of its consumers."""
    return jax.lax.optimization_barrier(value)
