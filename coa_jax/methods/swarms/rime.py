"""RIME (Su, Zhao, Heidari, Liu, Zhang, Mafarja and Chen, 2023), as in its authors' code."""

import math

import jax.numpy as jnp
from jax import Array

from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import materialise
from coa_jax.methods.parts.sizing import Members, whole_batch
from coa_jax.methods.protocol import Batch, Task
from coa_jax.methods.swarms.swarm import Greedy, best_member, relative_values


class RIME(Greedy):
    """Coordinates are scattered around the best point's, or copied from it, more often by worse members."""

    def ask(self, state: Members, task: Task, key: Array) -> Batch:
        best, progress, values = best_member(*state, task), task.progress, relative_values(state.scores)
        draw = Draws(key, task, self.pop_size, scalars=1, vectors=1, coins=2)
        stairs = 1 - jnp.floor(5 * progress + 0.5) / 5
        reach = materialise((2 * draw.uniform()[0] - 1) * jnp.cos(10 * math.pi * progress) * stairs)
        soft = jnp.where(draw.coins(jnp.sqrt(progress)), best + reach * draw.points(), state.points)
        # The values' norm is at least 1, unless all are 0.
        punctured = draw.coins(values / jnp.maximum(jnp.sqrt((values**2).sum()), 1))
        return whole_batch(jnp.where(punctured, best, soft))
