"""jDE (Brest, Greiner, Bošković, Mernik and Žumer, 2006)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.differential.de import rand_1_bin
from coa_jax.methods.parts import selection, settings
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import choose
from coa_jax.methods.parts.sizing import FixedSize, whole_batch
from coa_jax.methods.protocol import Batch, Task


class JDEState(NamedTuple):
    points: Array
    scores: Score
    f: Array
    cr: Array


class JDE(FixedSize):
    """DE/rand/1/bin in which each member owns an F and a CR, and keeps new ones if their trial survives.

    Attributes:
        pop_size: Members.
        renewal: The chance of trying a new F, and that of trying a new CR.
    """

    pop_size: int = settings.size(100, least=4)
    renewal: float = settings.number(0.1, most=1)

    def init(self, task: Task, batch: Batch, scores: Score) -> JDEState:
        ones = jnp.ones(self.pop_size, task.low.dtype)
        return JDEState(batch.points, scores, f=0.5 * ones, cr=0.9 * ones)

    def ask(self, state: JDEState, task: Task, key: Array) -> Batch:
        draw = Draws(key, task, self.pop_size, scalars=8, coins=1)
        f = jnp.where(draw.uniform() < self.renewal, 0.1 + 0.9 * draw.uniform(), state.f)
        cr = jnp.where(draw.uniform() < self.renewal, draw.uniform(), state.cr)
        return whole_batch(rand_1_bin(state.points, task, draw, f[:, None], cr), (f, cr))

    def tell(self, state: JDEState, task: Task, batch: Batch, scores: Score) -> JDEState:
        won = selection.no_worse(batch, scores, state.scores, task)
        f, cr = choose(won, batch.notes, (state.f, state.cr))
        return selection.accept(state, won, batch.points, scores)._replace(f=f, cr=cr)
