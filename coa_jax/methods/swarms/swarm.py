"""What several swarms have in common."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.parts import ordering, selection
from coa_jax.methods.parts.indexing import choose, take
from coa_jax.methods.parts.sizing import FixedSize, Members
from coa_jax.methods.protocol import Batch, Task


class Leader(NamedTuple):
    """The best point that the members have visited."""

    point: Array
    score: Score

    @classmethod
    def among(cls, points: Array, scores: Score, task: Task) -> "Leader":
        row = selection.best_row(scores, task)
        return cls(take(points, row), scores.take(row))

    def challenged(self, points: Array, scores: Score, task: Task) -> "Leader":
        rival = Leader.among(points, scores, task)
        return choose(ordering.better(rival.score, self.score, task.slack), rival, self)


class LedState(NamedTuple):
    points: Array
    scores: Score
    leader: Leader


class Roaming(FixedSize):
    """A swarm whose members take every move, and which remembers its best point."""

    def init(self, task: Task, batch: Batch, scores: Score) -> LedState:
        return LedState(batch.points, scores, Leader.among(batch.points, scores, task))

    def tell(self, state: LedState, task: Task, batch: Batch, scores: Score) -> LedState:
        state = selection.accept(state, batch.mask, batch.points, scores)
        return state._replace(leader=state.leader.challenged(state.points, state.scores, task))

    def roams(self, state: LedState, idle: Array) -> bool:
        return True


class Greedy(FixedSize):
    """A swarm whose members take only the moves that improve them."""

    def tell(self, state: Members, task: Task, batch: Batch, scores: Score) -> Members:
        won = selection.improves(batch, scores, state.scores, task)
        return selection.accept(state, won, batch.points, scores)


def best_member(points: Array, scores: Score, task: Task) -> Array:
    """As a row. Where no member ever gets worse, this is the best point so far."""
    return Leader.among(points, scores, task).point[None]


def relative_values(scores: Score) -> Array:
    """The values over their largest magnitude, for ratios. One that is not finite counts as the worst."""
    finite = jnp.isfinite(scores.value)
    worst = jnp.where(finite.any(), jnp.where(finite, scores.value, -jnp.inf).max(), 1)
    values = jnp.where(finite, scores.value, worst)
    return values / jnp.maximum(abs(values).max(), jnp.finfo(values.dtype).tiny)
