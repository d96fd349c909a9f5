"""The crested porcupine optimiser (Abdel-Basset, Mohamed and Abouhawwash, 2024), as in its authors' code.

In that code a sign that was meant to be random is always 0, which removes a term from the last two moves.
"""

import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.parts import operators, selection, settings
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import count_up, materialise, take
from coa_jax.methods.parts.sizing import FixedSize, Members
from coa_jax.methods.protocol import Batch, Task
from coa_jax.methods.swarms.swarm import best_member, relative_values


class CPO(FixedSize):
    """Each porcupine defends itself by sight, sound, odour or attack, while the last few rest by turns."""

    pop_size: int = settings.size(130, least=4)

    def ask(self, state: Members, task: Task, key: Array) -> Batch:
        x, best, values = state.points, best_member(*state, task), relative_values(state.scores)
        draw = Draws(key, task, self.pop_size, scalars=8, vectors=1, coins=1)
        force = 0.2 + 0.8 * draw.uniform()[0]  # one for the whole swarm
        awake = self._awake(task)
        a, b, c = (take(x, draw.below(awake)) for _ in range(3))
        defence, share, flagged = draw.scale(), draw.scale(), draw.coins(1 - draw.uniform())
        predator = (x + a) / 2
        spread = materialise(jnp.exp(values / (values.sum() + jnp.finfo(x.dtype).eps)))[:, None]

        sight = x + draw.normal()[:, None] * abs(2 * share * best - predator)
        sound = jnp.where(flagged, x, predator + share * (b - c))
        odour = jnp.where(flagged, a + spread * (b - c), x)
        attack = best - force * x
        moves = jnp.where(
            defence < 0.5, jnp.where(defence < 0.25, sight, sound), jnp.where(defence < 0.9, odour, attack)
        )
        return Batch(operators.redraw_repair(moves, draw.points(), task), count_up(self.pop_size) < awake)

    def tell(self, state: Members, task: Task, batch: Batch, scores: Score) -> Members:
        won = selection.no_worse(batch, scores, state.scores, task)
        return selection.accept(state, won, batch.points, scores)

    def _awake(self, task: Task) -> Array:
        """How many move. In each half of the run this falls by a 52nd: from 130 to 127 by default."""
        asleep = jnp.ceil(self.pop_size / 13 * (task.progress % 0.5) / 2).astype(jnp.int32)
        return self.pop_size - asleep
