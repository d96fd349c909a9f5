"""L-SRTDE (Stanovov and Semenkin, 2024)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.parts import indexing, operators, ordering, selection, settings
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import count_before, count_up, materialise, take
from coa_jax.methods.parts.memory import gain_weights, lehmer_mean
from coa_jax.methods.parts.sizing import Members, Shrinking, linear_size
from coa_jax.methods.protocol import Batch, Task


class SRTDEState(NamedTuple):
    points: Array  # the best points found, sorted best first
    scores: Score
    size: Array  # of both populations
    front: Members  # the latest successful trials, in a ring
    front_ranking: Array
    front_cursor: Array
    success_rate: Array
    cr: Array  # the memory of crossover rates
    cr_cursor: Array


class LSRTDE(Shrinking):
    """An evolution of the newest successes, steered by the success rate. By default from 20·D members.

    Attributes:
        memory_size: Slots in the memory of crossover rates.
    """

    memory_size: int = settings.size(5)

    def init(self, task: Task, batch: Batch, scores: Score) -> SRTDEState:
        top = Members(batch.points, scores).take(ordering.order(scores, batch.mask, task.slack))
        return SRTDEState(
            *top,
            size=self._size(task),
            front=top,
            front_ranking=count_up(len(top.points)),
            front_cursor=jnp.int32(0),
            success_rate=jnp.full((), 0.5, task.low.dtype),
            cr=jnp.ones(self.memory_size, task.low.dtype),
            cr_cursor=jnp.int32(0),
        )

    def ask(self, state: SRTDEState, task: Task, key: Array) -> Batch:
        top, front, size, rate = state.points, state.front.points, state.size, state.success_rate
        draw, members = Draws(key, task, len(top), scalars=8, vectors=1, coins=1), size.astype(top.dtype)
        parent = draw.below(size)
        p = draw.below(jnp.maximum((0.7 * members * jnp.exp(-7 * rate)).astype(jnp.int32), 2))
        # Inverting the distribution gives rank k a chance in proportion to exp(−3k/N).
        rank = (-members / 3 * jnp.log(1 - (1 - math.exp(-3)) * draw.uniform())).astype(jnp.int32)
        a = materialise(take(state.front_ranking, jnp.minimum(rank, size - 1)))
        b = operators.below_except(draw.word(), size, p)
        f = 0.4 + 0.25 * jnp.tanh(5 * rate) + 0.02 * draw.normal()
        crossed = draw.crossings(draw.normal_cr(take(state.cr, draw.below(self.memory_size)), spread=0.05))

        x = take(front, parent)
        mutants = x + f[:, None] * ((take(top, p) - x) + (take(front, a) - take(top, b)))
        trials = jnp.where(crossed, operators.redraw_repair(mutants, draw.points(), task), x)
        return Batch(trials, count_up(len(top)) < size, (parent, crossed.astype(top.dtype).mean(1)))

    def tell(self, state: SRTDEState, task: Task, batch: Batch, scores: Score) -> SRTDEState:
        (parent, crossed_share), trials, size = batch.notes, Members(batch.points, scores), self._size(task)
        rivals, live = state.front.scores.take(parent), count_up(len(parent)) < state.size
        won = selection.no_worse(batch, scores, rivals, task)
        wins = won.sum(dtype=jnp.int32)

        weights = gain_weights(jnp.where(won, ordering.gain(scores, rivals, task.slack), 0))
        written = (count_up(self.memory_size) == state.cr_cursor) & (wins > 0)
        cr = jnp.where(written, (state.cr + lehmer_mean(crossed_share, weights, otherwise=1)) / 2, state.cr)

        pool = Members(state.points, state.scores).followed_by(trials)
        best = ordering.order(pool.scores, jnp.concatenate([live, won]), task.slack)[: len(won)]
        front, ranking = _without_worst(_written_in_turn(state, trials, won), live, size, task)
        return SRTDEState(
            *pool.take(best),
            size=size,
            front=front,
            front_ranking=ranking,
            front_cursor=(state.front_cursor + wins) % state.size % size,
            success_rate=wins.astype(cr.dtype) / state.size.astype(cr.dtype),
            cr=cr,
            cr_cursor=(state.cr_cursor + (wins > 0)) % self.memory_size,
        )

    def cut(self, state: SRTDEState, rows: int) -> SRTDEState:
        names = ("points", "scores", "front", "front_ranking")
        return state._replace(
            **{name: jax.tree.map(lambda field: field[:rows], getattr(state, name)) for name in names}
        )

    def _default_size(self, dim: int) -> int:
        return 20 * dim

    def _size(self, task: Task) -> Array:
        return linear_size(self._first_size(task.dim), self.min_pop_size, task).astype(jnp.int32)


def _written_in_turn(state: SRTDEState, trials: Members, won: Array) -> Members:
    """The front after each success has overwritten the next slot, however good that was."""
    slot = (state.front_cursor + count_before(won)) % state.size
    writer = indexing.last_writer(jnp.where(won, slot, len(won)), len(won))
    return selection.accept(state.front, writer >= 0, *trials.take(jnp.maximum(writer, 0)))


def _without_worst(front: Members, live: Array, size: Array, task: Task) -> tuple[Members, Array]:
    """The best `size` members in their present order, and their new rows from best to worst."""
    rows, ranking = len(live), ordering.order(front.scores, live, task.slack)
    kept = indexing.last_writer(ranking, rows) < size
    place = count_before(kept)
    source = indexing.last_writer(jnp.where(kept, place, rows), rows)
    return front.take(jnp.maximum(source, 0)), take(place, ranking)
