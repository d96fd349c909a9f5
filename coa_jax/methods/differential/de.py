"""Differential evolution in its classic form, DE/rand/1/bin (Storn and Price, 1997)."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from coa_jax.core.score import Score
from coa_jax.methods.parts import operators, selection, settings
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import take
from coa_jax.methods.parts.sizing import FixedSize, Members, whole_batch
from coa_jax.methods.protocol import Batch, Task


def rand_1_bin(x: Array, task: Task, draw: Draws, f: ArrayLike, cr: ArrayLike) -> Array:
    """Cross each member with a random one plus a scaled difference. It uses four scalars and the coins."""
    a, b, c = operators.three_partners(draw.word(), draw.word(), draw.word(), len(x))
    mutants = take(x, a) + f * (take(x, b) - take(x, c))
    return jnp.where(draw.crossings(cr), operators.midpoint_repair(mutants, x, task), x)


class DE(FixedSize):
    """Differential evolution with a fixed step size and crossover rate.

    Attributes:
        pop_size: Members.
        f: The step size, which scales the difference of two members.
        cr: The chance that a coordinate comes from the mutant.
    """

    pop_size: int = settings.size(100, least=4)
    f: float = settings.number(0.5, most=2)
    cr: float = settings.number(0.9, most=1)

    def ask(self, state: Members, task: Task, key: Array) -> Batch:
        draw = Draws(key, task, self.pop_size, scalars=4, coins=1)
        return whole_batch(rand_1_bin(state.points, task, draw, self.f, self.cr))

    def tell(self, state: Members, task: Task, batch: Batch, scores: Score) -> Members:
        won = selection.no_worse(batch, scores, state.scores, task)
        return selection.accept(state, won, batch.points, scores)
