"""The four ways in which a member of a front breeds. Each acts on all trials at once."""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.methods.parts import draws, operators
from coa_jax.methods.parts.archive import Archive
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import materialise, take
from coa_jax.methods.protocol import Task

_CANDIDATES = 6  # of which the nearest in the objectives is taken as a neighbour
SCALARS = 3 * _CANDIDATES + 12  # that `breed` draws, with one vector and one set of coins
_ELITE = 0.2  # the share of the members that can attract the others
_CLIPPED = 0.8  # the share of trials that stop on a limit. The others go halfway to it
_BLUR = 0.1  # of a recombined variable, at most, as a share of the parents' difference
_MUTATED = 0.4  # the share of recombined trials that also jump
_RECALLED, _JITTER = 0.5, 0.02  # the share of jumps that repeat a length that paid, and how roughly
_FAR = 0.2  # the share of jumps whose length is uniform
_MUTATION_INDEX = 10  # of the others, as in polynomial mutation


class Operator(enum.IntEnum):
    NEAR = 0  # COA's mutation among neighbours on the front
    WIDE = 1  # COA's mutation with any member, and with the archive
    JUMP = 2  # along one variable
    MIX = 3  # some variables from another member, as in simulated binary crossover


class Parents(NamedTuple):
    points: Array  # best first
    units: Array  # their values, as in `dominance.in_units`
    size: Array
    archive: Archive
    jumps: Array  # lengths that paid, as shares of a range. Basins are often as far apart in each variable


def breed(
    pool: Parents, parent: Array, operator: Array, f: Array, cr: Array, task: Task, draw: Draws
) -> tuple:
    """The trials, and the length of the jump that each has drawn."""
    x, size = take(pool.points, parent), pool.size
    near, mixed, jumping = (operator == each.value for each in (Operator.NEAR, Operator.MIX, Operator.JUMP))
    elite = jnp.maximum((_ELITE * size.astype(x.dtype)).astype(jnp.int32), jnp.minimum(size, 2))
    p, a = _neighbour(pool, parent, parent, elite, draw), _neighbour(pool, parent, parent, size, draw)
    b = _neighbour(pool, parent, a, size, draw)
    a = jnp.where(near, a, _other(draw.word(), size, parent))
    b = jnp.where(near, b, _other(draw.word(), size + pool.archive.size, a))
    p, a, b = materialise((p, a, b))
    partner = take(pool.points, a)
    mutants = x + f[:, None] * (
        (take(pool.points, p) - x) + (partner - pool.archive.pick(pool.points, size, b))
    )

    side = 4 * draw.uniforms() - 2
    mixture = jnp.where(side > 0, partner, x) + _BLUR * (side - jnp.sign(side)) ** 3 * (partner - x)
    variable = draw.below(task.dim)
    rate, forced = jnp.where(jumping, 0, jnp.where(mixed, 0.5, cr)), jnp.where(jumping | mixed, -1, variable)
    trials = operators.crossover(
        x, jnp.where(mixed[:, None], mixture, mutants), draw.coin_words(), rate, forced
    )

    length = _jump_length(pool.jumps, draw)
    step = jnp.where(jumping | (mixed & (draw.uniform() < _MUTATED)), _step(length, variable, task, draw), 0)
    trials += jnp.where(
        jnp.arange(task.dim, dtype=jnp.int32)[None] == variable[:, None], materialise(step)[:, None], 0
    )
    return jnp.where(draw.scale() < _CLIPPED, trials, operators.midpoint_repair(trials, x, task)), length


def _neighbour(pool: Parents, parent: Array, taken: Array, count: Array, draw: Draws) -> Array:
    """The nearest of a few of the first `count` members."""
    rows = materialise(jnp.stack([draws.below(draw.word(), count) for _ in range(_CANDIDATES)]))
    distances = ((take(pool.units, rows) - take(pool.units, parent)[None]) ** 2).sum(2)
    barred = (rows == parent[None]) | (rows == taken[None]) | jnp.isnan(distances)
    distances = materialise(jnp.where(barred, jnp.inf, distances))
    return jnp.where(distances == distances.min(0)[None], rows, 0).max(0)


def _other(word: Array, count: Array, excluded: Array) -> Array:
    return jnp.minimum(operators.below_except(word, jnp.maximum(count, 2), excluded), count - 1)


def _jump_length(known: Array, draw: Draws) -> Array:
    kind, share = draw.uniform(), draw.uniform()
    recalled = take(known, draw.below(len(known))) * (1 + _JITTER * draw.normal())
    fresh = jnp.where(kind > 1 - _FAR, share, 1 - share ** (1 / (_MUTATION_INDEX + 1)))
    return materialise(jnp.where(kind < _RECALLED, recalled, fresh))


def _step(length: Array, variable: Array, task: Task, draw: Draws) -> Array:
    """A whole variable moves to another value."""
    step = length * take(task.high - task.low, variable)
    if task.whole is not None:
        step = jnp.where(take(task.whole, variable), jnp.maximum(step, 1), step)
    return jnp.where(draw.uniform() < 0.5, step, -step)
