"""Particle swarm optimisation (Kennedy and Eberhart, 1995) with falling inertia (Shi and Eberhart, 1998)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.parts import selection, settings
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import materialise
from coa_jax.methods.parts.sizing import FixedSize, whole_batch
from coa_jax.methods.protocol import Batch, Task
from coa_jax.methods.swarms.swarm import best_member


class PSOState(NamedTuple):
    points: Array  # each particle's best
    scores: Score
    positions: Array
    velocities: Array


class PSO(FixedSize):
    """Particles drawn to their own best points and to the swarm's.

    Attributes:
        initial_inertia: Share of its velocity that a particle keeps, at the start.
        final_inertia: The same at the end.
        cognitive: Pull of a particle's own best point.
        social: Pull of the swarm's best point.
        max_speed: The longest step in a variable, as a share of its range.
    """

    initial_inertia: float = settings.number(0.9)
    final_inertia: float = settings.number(0.4)
    cognitive: float = settings.number(2.0)
    social: float = settings.number(2.0)
    max_speed: float = settings.number(0.2, most=1)

    def init(self, task: Task, batch: Batch, scores: Score) -> PSOState:
        return PSOState(batch.points, scores, batch.points, jnp.zeros_like(batch.points))

    def ask(self, state: PSOState, task: Task, key: Array) -> Batch:
        draw, x = Draws(key, task, self.pop_size, vectors=2), state.positions
        inertia = self.initial_inertia + (self.final_inertia - self.initial_inertia) * task.progress
        velocities = (
            inertia * state.velocities
            + self.cognitive * draw.uniforms() * (state.points - x)
            + self.social * draw.uniforms() * (best_member(state.points, state.scores, task) - x)
        )
        limit = self.max_speed * (task.high - task.low)[None]
        velocities = materialise(jnp.clip(velocities, -limit, limit))
        return whole_batch(x + velocities, velocities)

    def tell(self, state: PSOState, task: Task, batch: Batch, scores: Score) -> PSOState:
        won = selection.improves(batch, scores, state.scores, task)
        moved = state._replace(positions=batch.points, velocities=batch.notes)
        return selection.accept(moved, won, batch.points, scores)

    def roams(self, state: PSOState, idle: Array) -> bool:
        return True
