"""JADE (Zhang and Sanderson, 2009)."""

import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.differential import pbest
from coa_jax.methods.differential.pbest import PBestState
from coa_jax.methods.parts import selection, settings
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.memory import Memory, lehmer_mean
from coa_jax.methods.parts.sizing import FixedSize
from coa_jax.methods.protocol import Batch, Task

_SURVIVAL = pbest.Survival(archive_percent=100, ties_replace=False)


class JADE(FixedSize):
    """Current-to-pbest evolution that draws F and CR around running means of the successful ones.

    Attributes:
        pop_size: Members.
        p_best: Share of the members that can attract the others.
        learning_rate: Weight of each generation in the running means.
    """

    pop_size: int = settings.size(100, least=4)
    p_best: float = settings.number(0.05, most=1)
    learning_rate: float = settings.number(0.1, most=1)

    def init(self, task: Task, batch: Batch, scores: Score) -> PBestState:
        return _SURVIVAL.start(task, batch, scores, self.pop_size, Memory.filled(1, 0.5, 0.5, task.low.dtype))

    def ask(self, state: PBestState, task: Task, key: Array) -> Batch:
        draw = Draws(key, task, self.pop_size, scalars=3 + pbest.SCALARS, coins=1)
        f, cr = draw.cauchy_f(state.memory.f), draw.normal_cr(state.memory.cr)
        attractor = draw.below(pbest.attractors(self.p_best, state))
        return pbest.trials(state, task, draw, pbest.mutants(state, draw, f, attractor), f, cr)

    def tell(self, state: PBestState, task: Task, batch: Batch, scores: Score) -> PBestState:
        won = selection.improves(batch, scores, state.scores, task).astype(task.low.dtype)
        notes, old = batch.notes, state.memory
        f = old.f + self.learning_rate * (lehmer_mean(notes.f, won) - old.f)
        cr = old.cr + self.learning_rate * ((won * notes.cr).sum() / jnp.maximum(won.sum(), 1) - old.cr)
        state, _ = _SURVIVAL.select(state, task, batch, scores)
        return state._replace(memory=old.store(f, cr, won.any()))
