"""Dwarf mongoose optimisation (Agushaka, Ezugwu and Abualigah, 2022), as in its authors' code."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.parts import indexing, operators, ordering, selection, settings
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import count_up, take
from coa_jax.methods.parts.sizing import FixedSize, whole_batch
from coa_jax.methods.protocol import Batch, Task
from coa_jax.methods.swarms.swarm import relative_values

_BABYSITTERS = 3


class DMOState(NamedTuple):
    points: Array
    scores: Score
    scouting: Array  # which of the two phases is next
    failures: Array  # of the first three members, the only ones that are ever exchanged


class DMO(FixedSize):
    """Members step along their difference from another: first those chosen by value, then everyone.

    Attributes:
        pop_size: Members. The authors' 20 include three babysitters that are never evaluated.
    """

    pop_size: int = settings.size(17, least=_BABYSITTERS)

    def init(self, task: Task, batch: Batch, scores: Score) -> DMOState:
        return DMOState(batch.points, scores, jnp.zeros((), bool), jnp.zeros(_BABYSITTERS, jnp.int32))

    def ask(self, state: DMOState, task: Task, key: Array) -> Batch:
        draw = Draws(key, task, self.pop_size, scalars=2, vectors=1)
        mover = jnp.where(state.scouting, count_up(self.pop_size), _roulette(state.scores, draw.uniform()))
        partner = operators.below_except(draw.word(), self.pop_size, mover)
        x, share = take(state.points, mover), draw.uniforms()
        steps = x + (2 * share - 1) * (x - take(state.points, partner))
        points = jnp.where(self._exchanged(state, task)[:, None], operators.across_box(task, share), steps)
        return whole_batch(points, mover)

    def tell(self, state: DMOState, task: Task, batch: Batch, scores: Score) -> DMOState:
        mover, exchanged = batch.notes, self._exchanged(state, task)
        won = selection.no_worse(batch, scores, state.scores.take(mover), task) | (exchanged & batch.mask)
        failed = (mover[None] == count_up(_BABYSITTERS)[:, None]) & ~won[None]
        failures = jnp.where(exchanged[:_BABYSITTERS], 0, state.failures + failed.sum(1, dtype=jnp.int32))

        # A member that moved several times keeps its best move, which is written last.
        worst_first = ordering.order(scores, won, task.slack)[::-1]
        targets = take(jnp.where(won, mover, self.pop_size), worst_first)
        writer = indexing.last_writer(targets, self.pop_size)
        row = take(worst_first, jnp.maximum(writer, 0))
        state = selection.accept(state, writer >= 0, take(batch.points, row), scores.take(row))
        return state._replace(scouting=~state.scouting, failures=failures)

    def _exchanged(self, state: DMOState, task: Task) -> Array:
        """The members that give way to a uniform point in place of scouting."""
        tired = state.scouting & (state.failures >= round(0.6 * _BABYSITTERS * task.dim))
        return jnp.pad(tired, (0, self.pop_size - _BABYSITTERS))


def _roulette(scores: Score, chances: Array) -> Array:
    """Members drawn in proportion to exp(−value / mean value)."""
    values = relative_values(scores)
    mean = values.mean()
    edges = jnp.cumsum(jax.nn.softmax(-values / jnp.where(mean == 0, jnp.inf, mean)))
    return jnp.searchsorted(edges[:-1], chances, method="scan_unrolled").astype(jnp.int32)
