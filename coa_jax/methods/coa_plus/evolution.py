"""The differential evolution of COA+, in two tempers.

A large population is patient, as in L-SRTDE: parents are the latest successes, however good, and the
success rate sets the step. A small one is greedy, as in SHADE: the best members breed and are replaced.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.parts import draws, indexing, operators, ordering, selection
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import choose, count_before, count_up, materialise, take, when
from coa_jax.methods.parts.memory import Memory, gain_weights, lehmer_mean
from coa_jax.methods.parts.sizing import Members
from coa_jax.methods.protocol import Batch, Task
from coa_jax.runtime.compiling.haste import by_platform

_MEMORY_SLOTS = 5


class Evolution(NamedTuple):
    queue: Members  # newest first: successful trials if patient, and defeated parents if greedy
    memory: Memory
    success_rate: Array

    @classmethod
    def start(cls, members: Members) -> "Evolution":
        dtype = members.points.dtype
        return cls(members, Memory.filled(_MEMORY_SLOTS, 0.5, 1, dtype), jnp.full((), 0.5, dtype))


class Notes(NamedTuple):
    rival: Score  # the parent's
    f: Array
    crossed_share: Array


def breed(
    state: Evolution, elite: Members, size: Array, greedy: Array, task: Task, key: Array
) -> tuple[Array, Notes]:
    """A trial for each row. `elite` is sorted, best first."""
    rows, members, rate = len(elite.points), size.astype(task.low.dtype), state.success_rate
    draw = Draws(key, task, rows, scalars=12, vectors=1, coins=1)
    pool = elite.followed_by(state.queue)

    parent = jnp.where(greedy, count_up(rows), rows + draw.below(size))
    attractors = members * jnp.where(greedy, 0.25, 0.7 * jnp.exp(-7 * rate))
    p = draw.below(jnp.maximum(attractors.astype(jnp.int32), 2))
    contenders = [draw.below(size) for _ in range(3)]
    a = jnp.where(greedy, contenders[0], rows + _winner(contenders, state.queue.scores, task))
    b = draw.below(size) + jnp.where(greedy, rows * draw.below(2), 0)
    parent, a, b = materialise((parent, a, b))

    usual_f, usual_cr = state.memory.recall(draw.word())
    greedy_f = partial(draws.cauchy_f, draw.word(), usual_f)
    patient_f = 0.4 + 0.25 * jnp.tanh(5 * rate) + 0.02 * draw.normal()
    f = by_platform(  # a CPU's tangent does not vectorise, but a branch makes an accelerator wait
        cpu=lambda: when(greedy, greedy_f, patient_f),
        default=lambda: jnp.where(greedy, greedy_f(), patient_f),
    )
    crossed = draw.crossings(draw.normal_cr(usual_cr, spread=jnp.where(greedy, 0.1, 0.05)))

    f, x = materialise(f), take(pool.points, parent)
    mutants = x + f[:, None] * ((take(pool.points, p) - x) + (take(pool.points, a) - take(pool.points, b)))
    repaired = jnp.where(
        greedy,
        operators.midpoint_repair(mutants, x, task),
        operators.redraw_repair(mutants, draw.points(), task),
    )
    share = crossed.sum(1, dtype=jnp.int32).astype(f.dtype) / task.dim
    return jnp.where(crossed, repaired, x), Notes(pool.scores.take(parent), f, share)


def learn(
    state: Evolution, elite: Members, greedy: Array, task: Task, batch: Batch, scores: Score
) -> tuple[Evolution, Array]:
    """The next state, and which trials succeeded."""
    notes, old = batch.notes, state.memory
    won = selection.no_worse(batch, scores, notes.rival, task)
    weights = gain_weights(jnp.where(won, ordering.gain(scores, notes.rival, task.slack), 0))
    f = (old.f + lehmer_mean(notes.f, weights)) / 2
    cr = (old.cr + lehmer_mean(notes.crossed_share, weights)) / 2
    arrivals = choose(greedy, elite, Members(batch.points, scores))
    rate = won.sum(dtype=f.dtype) / jnp.maximum(batch.mask.sum(dtype=f.dtype), 1)
    return Evolution(_enqueue(state.queue, arrivals, won), old.store(f, cr, weights.any()), rate), won


def blank_notes(scores: Score) -> Notes:
    return jax.tree.map(jnp.zeros_like, Notes(scores, scores.value, scores.value))


def _winner(contenders: list[Array], scores: Score, task: Task) -> Array:
    """The best of a few uniform rows. It favours good rows as a ranking would, and needs no sort."""
    winner, *others = contenders
    for other in others:
        winner = jnp.where(
            ordering.better(scores.take(other), scores.take(winner), task.slack), other, winner
        )
    return winner


def _enqueue(queue: Members, arrivals: Members, entering: Array) -> Members:
    rows = len(entering)
    writer = indexing.last_writer(jnp.where(entering, count_before(entering), rows), rows)
    source = jnp.where(writer >= 0, writer, rows + count_up(rows) - entering.sum(dtype=jnp.int32))
    return arrivals.followed_by(queue).take(source)
