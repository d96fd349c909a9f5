"""The salp swarm algorithm (Mirjalili, Gandomi, Mirjalili, Saremi, Faris and Mirjalili, 2017)."""

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.sizing import whole_batch
from coa_jax.methods.protocol import Batch, Task
from coa_jax.methods.swarms.swarm import LedState, Roaming


class SSA(Roaming):
    """The front half of a chain scatters around the best point, and the rest follow the salp ahead."""

    def ask(self, state: LedState, task: Task, key: Array) -> Batch:
        def follow(ahead: Array, salp: Array) -> tuple[Array, Array]:
            moved = (ahead + salp) / 2
            return moved, moved

        half = self.pop_size // 2
        draw = Draws(key, task, half, vectors=1, coins=1)
        step = 2 * jnp.exp(-((4 * task.progress) ** 2)) * draw.points()
        front = state.leader.point[None] + jnp.where(draw.coins(0.5), step, -step)
        _, followers = jax.lax.scan(follow, front[-1], state.points[half:])
        return whole_batch(jnp.concatenate([front, followers]))
