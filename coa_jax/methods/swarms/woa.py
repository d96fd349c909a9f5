"""The whale optimisation algorithm (Mirjalili and Lewis, 2016), as in its authors' code."""

import math

import jax.numpy as jnp
from jax import Array

from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import materialise
from coa_jax.methods.parts.sizing import whole_batch
from coa_jax.methods.protocol import Batch, Task
from coa_jax.methods.swarms.swarm import LedState, Roaming


class WOA(Roaming):
    """Each whale circles the best point or other whales, or spirals towards the best point."""

    def ask(self, state: LedState, task: Task, key: Array) -> Batch:
        x, best = state.points, state.leader.point[None]
        draw = Draws(key, task, self.pop_size, scalars=4, vectors=1)
        reach, weight = 2 * (1 - task.progress) * (2 * draw.scale() - 1), 2 * draw.scale()
        turn, circling = 1 - (2 + task.progress) * draw.scale(), draw.scale() < 0.5

        # Each coordinate has a partner of its own.
        partners = jnp.take_along_axis(x, draw.indices(self.pop_size), 0, mode="promise_in_bounds")
        prey = jnp.where(abs(reach) < 1, best, partners)
        spiral = best + abs(best - x) * materialise(jnp.exp(turn) * jnp.cos(2 * math.pi * turn))
        return whole_batch(jnp.where(circling, prey - reach * abs(weight * prey - x), spiral))
