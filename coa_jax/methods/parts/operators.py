"""Moves that methods have in common. Each acts on all members at once."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from coa_jax.methods.parts import draws
from coa_jax.methods.parts.draws import across_box
from coa_jax.methods.parts.indexing import count_up, materialise
from coa_jax.methods.protocol import Task


def uniform_points(task: Task, key: Array, count: int) -> Array:
    return across_box(task, draws.uniform(draws.words(key, count, task.dim), task.low.dtype))


def central_points(task: Task, key: Array, count: int) -> Array:
    """The centre, and uniform points of the middle third. With many variables, others are all far out."""
    shares = draws.uniform(draws.words(key, count, task.dim), task.low.dtype)
    return across_box(task, (1 + shares.at[0].set(0.5)) / 3)


def opposite(points: Array, task: Task) -> Array:
    """The mirror images through the centre of the box."""
    return task.low[None] + (task.high[None] - points)


def two_partners(word_a: Array, word_b: Array, count_a: Array, count_b: Array) -> tuple[Array, Array]:
    """For each row i, a uniform a < count_a and b < count_b such that i, a and b all differ."""
    i = count_up(len(word_a))
    a = draws.below(word_a, count_a - 1)
    a += a >= i
    b = draws.below(word_b, count_b - 2)
    b += b >= jnp.minimum(i, a)
    b += b >= jnp.maximum(i, a)
    return a, b


def three_partners(word_a: Array, word_b: Array, word_c: Array, count: int) -> tuple[Array, Array, Array]:
    """For each row i, uniform a, b and c below `count` such that all four differ."""
    i = count_up(len(word_a))
    a, b = two_partners(word_a, word_b, jnp.int32(count), jnp.int32(count))
    first, last = jnp.minimum(i, jnp.minimum(a, b)), jnp.maximum(i, jnp.maximum(a, b))
    c = draws.below(word_c, count - 3)
    for taken in (first, i + a + b - first - last, last):
        c += c >= taken
    return materialise((a, b, c))


def below_except(word: Array, count: ArrayLike, excluded: Array) -> Array:
    """A uniform whole number below `count` other than `excluded`, which may itself be too large."""
    drawn = draws.below(word, count - (excluded < count).astype(jnp.int32))
    return materialise(drawn + (drawn >= excluded))


def crossover(parents: Array, donors: Array, coin_words: Array, rate: Array, forced: Array) -> Array:
    """Take each coordinate from the donor at the row's `rate`, and coordinate `forced` always."""
    dim = parents.shape[1]
    crossed = draws.coins(coin_words, dim, rate) | (count_up(dim)[None] == forced[:, None])
    return jnp.where(crossed, donors, parents)


def midpoint_repair(points: Array, parents: Array, task: Task) -> Array:
    """Put each coordinate that left the box halfway between its parent's and the limit it crossed."""
    limited = jnp.clip(points, task.floor[None], task.ceiling[None])
    return jnp.where(limited == points, points, parents + (limited - parents) / 2)


def redraw_repair(points: Array, fresh: Array, task: Task) -> Array:
    """Take each coordinate that left the box from `fresh`."""
    return jnp.where((points >= task.floor[None]) & (points <= task.ceiling[None]), points, fresh)
