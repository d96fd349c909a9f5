"""Harris hawks optimisation (Heidari, Mirjalili, Faris, Aljarah, Mafarja and Chen, 2019)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.parts import operators, selection
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import take
from coa_jax.methods.parts.sizing import FixedSize, whole_batch
from coa_jax.methods.protocol import Batch, Task
from coa_jax.methods.swarms.swarm import Leader


class HHOState(NamedTuple):
    points: Array
    scores: Score
    leader: Leader
    tried: Array  # each hawk's last point, whether it moved there or not
    missed: Array  # whether that was a first dive and failed


class HHO(FixedSize):
    """Hawks explore, besiege the best point or dive at it, as the prey's energy falls.

    A hawk whose dive fails tries a second one in the next batch, while the others move on.
    """

    def init(self, task: Task, batch: Batch, scores: Score) -> HHOState:
        leader = Leader.among(batch.points, scores, task)
        return HHOState(batch.points, scores, leader, batch.points, jnp.zeros(self.pop_size, bool))

    def ask(self, state: HHOState, task: Task, key: Array) -> Batch:
        x, prey, mean = state.points, state.leader.point[None], state.points.mean(0, keepdims=True)
        draw = Draws(key, task, self.pop_size, scalars=6, vectors=3)
        energy, jump = 2 * (1 - task.progress) * (2 * draw.scale() - 1), 2 * (1 - draw.scale())
        exploring, soft, heads = abs(energy) >= 1, abs(energy) >= 0.5, draw.scale() < 0.5

        partner, reach, share = take(x, draw.below(self.pop_size)), draw.scale(), draw.scale()
        by_partner = partner - reach * abs(partner - 2 * share * x)
        by_flock = (prey - mean) - reach * operators.across_box(task, share)
        siege = jnp.where(soft, (prey - x) - energy * abs(jump * prey - x), prey - energy * abs(prey - x))
        dive = prey - energy * abs(jump * prey - jnp.where(soft, x, mean))
        moves = jnp.where(exploring, jnp.where(heads, by_partner, by_flock), jnp.where(heads, dive, siege))

        second_dive = state.tried + draw.uniforms() * draw.levy_steps()
        diving = (heads & ~exploring)[:, 0] & ~state.missed
        return whole_batch(jnp.where(state.missed[:, None], second_dive, moves), diving)

    def tell(self, state: HHOState, task: Task, batch: Batch, scores: Score) -> HHOState:
        diving, won = batch.notes, selection.improves(batch, scores, state.scores, task)
        state = selection.accept(state, won | (batch.mask & ~diving & ~state.missed), batch.points, scores)
        leader = state.leader.challenged(state.points, state.scores, task)
        return state._replace(leader=leader, tried=batch.points, missed=diving & ~won)

    def roams(self, state: HHOState, idle: Array) -> bool:
        return True
