"""The grey wolf optimiser (Mirjalili, Mirjalili and Lewis, 2014), as in its authors' code."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.parts import ordering, selection
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import choose, count_up, take
from coa_jax.methods.parts.sizing import FixedSize, Members, whole_batch
from coa_jax.methods.protocol import Batch, Task


class GWOState(NamedTuple):
    points: Array
    scores: Score
    leaders: Members  # alpha, beta and delta


class GWO(FixedSize):
    """Each wolf moves to the mean of three points, one scattered around each leader."""

    def init(self, task: Task, batch: Batch, scores: Score) -> GWOState:
        nobody = ordering.failed(scores.take(jnp.zeros(3, jnp.int32)))
        leaders = Members(jnp.zeros((3, task.dim), task.low.dtype), nobody)
        return self.tell(GWOState(batch.points, scores, leaders), task, batch, scores)

    def ask(self, state: GWOState, task: Task, key: Array) -> Batch:
        draw, reach = Draws(key, task, self.pop_size, vectors=6), 2 * (1 - task.progress)
        alpha, beta, delta = (
            leader - reach * (2 * draw.uniforms() - 1) * abs(2 * draw.uniforms() * leader - state.points)
            for leader in state.leaders.points[:, None]
        )
        return whole_batch((alpha + beta + delta) / 3)

    def tell(self, state: GWOState, task: Task, batch: Batch, scores: Score) -> GWOState:
        def challenge(holders: tuple[Array, Score], wolf: tuple[Array, Score]) -> tuple[tuple, None]:
            """A wolf takes the first place that it beats. The one that held it is dropped, not demoted."""
            behind = ordering.better(holders[1], wolf[1], task.slack)
            open_to_it = jnp.stack([True, behind[0], behind[0] & behind[1]])
            return choose(open_to_it & ordering.better(wolf[1], holders[1], task.slack), wolf, holders), None

        wolves = count_up(self.pop_size), choose(batch.mask, scores, ordering.failed(scores))
        (rows, best), _ = jax.lax.scan(challenge, (jnp.full(3, -1, jnp.int32), state.leaders.scores), wolves)
        leaders = selection.accept(state.leaders, rows >= 0, take(batch.points, jnp.maximum(rows, 0)), best)
        return selection.accept(state, batch.mask, batch.points, scores)._replace(leaders=leaders)

    def roams(self, state: GWOState, idle: Array) -> bool:
        return True
