"""The Aquila optimiser (Abualigah, Yousri, Abd Elaziz, Ewees, Al-qaness and Gandomi, 2021)."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from coa_jax.methods.parts import operators
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import materialise, take
from coa_jax.methods.parts.sizing import Members, whole_batch
from coa_jax.methods.protocol import Batch, Task
from coa_jax.methods.swarms.swarm import Greedy, best_member


class AO(Greedy):
    """Each eagle tosses a coin between two exploring moves, or in the last third two exploiting ones."""

    def ask(self, state: Members, task: Task, key: Array) -> Batch:
        x, best, left = state.points, best_member(*state, task), 1 - task.progress
        draw = Draws(key, task, self.pop_size, scalars=6, vectors=2)
        # These two are drawn once for the whole swarm.
        motion, quality = 2 * draw.uniform()[0] - 1, self._quality(task, draw.uniform()[0])
        heads, first, second = draw.scale() < 0.5, draw.scale(), draw.scale()
        partner, levy = take(x, draw.below(self.pop_size)), draw.levy_steps()

        soar = left * best + first * (x.mean(1, keepdims=True) - best)
        glide = best * levy + partner + first * _spiral(task)
        descend = 0.1 * (best - x.mean(0, keepdims=True)) - first + 0.1 * operators.across_box(task, second)
        grab = quality * best - motion * first * x - 2 * left * levy + second * motion
        exploring = task.progress <= 2 / 3
        return whole_batch(
            jnp.where(exploring, jnp.where(heads, soar, glide), jnp.where(heads, descend, grab))
        )

    def _quality(self, task: Task, chance: Array) -> Array:
        generation, last = (count.astype(chance.dtype) / self.pop_size for count in (task.spent, task.budget))
        return materialise(generation ** ((2 * chance - 1) / (1 - last) ** 2))


def _spiral(task: Task) -> np.ndarray:
    j = np.arange(1, task.dim + 1)[None]
    angle = 1.5 * math.pi - 0.005 * j
    return ((10 + 0.0265 * j) * (np.cos(angle) - np.sin(angle))).astype(task.low.dtype)
