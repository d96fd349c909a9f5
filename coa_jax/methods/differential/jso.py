"""jSO (Brest, Sepesy Maučec and Bošković, 2017), as in its authors' code."""

import math

import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.differential import pbest
from coa_jax.methods.differential.pbest import PBestState
from coa_jax.methods.parts import operators, settings
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import count_up
from coa_jax.methods.parts.memory import Memory, lehmer_mean
from coa_jax.methods.parts.sizing import Shrinking
from coa_jax.methods.protocol import Batch, Task

_SURVIVAL = pbest.Survival(archive_percent=100, ties_replace=True)


class JSO(Shrinking):
    """L-SHADE with F, CR and the attractors' pull on a schedule, by default from 25·√D·ln D members.

    Attributes:
        memory_size: Slots in the memory. The last one always gives 0.9.
        p_best: Share of the members that can attract the others at the start. It falls to half of that.
    """

    memory_size: int = settings.size(5, least=2)
    p_best: float = settings.number(0.25, most=1)

    def init(self, task: Task, batch: Batch, scores: Score) -> PBestState:
        memory = self._pinned(Memory.filled(self.memory_size, 0.3, 0.8, task.low.dtype))
        return _SURVIVAL.start(task, batch, scores, self._size(task), memory)

    def ask(self, state: PBestState, task: Task, key: Array) -> Batch:
        rows, progress = len(state.points), task.progress
        draw = Draws(key, task, rows, scalars=4 + pbest.SCALARS, coins=1)
        f, cr = state.memory.recall(draw.word())
        f = jnp.minimum(draw.cauchy_f(f), jnp.where(progress < 0.6, 0.7, 1))
        cr = jnp.maximum(
            draw.normal_cr(cr), jnp.where(progress < 0.25, 0.7, jnp.where(progress < 0.5, 0.6, 0))
        )
        pull = jnp.where(progress < 0.2, 0.7, jnp.where(progress < 0.4, 0.8, 1.2))

        attractors = pbest.attractors(self.p_best * (1 - progress / 2), state)
        # In the first half of the run, no member attracts itself.
        barred = jnp.where(progress < 0.5, count_up(rows), rows)
        attractor = operators.below_except(draw.word(), attractors, barred)
        return pbest.trials(state, task, draw, pbest.mutants(state, draw, f, attractor, pull), f, cr)

    def tell(self, state: PBestState, task: Task, batch: Batch, scores: Score) -> PBestState:
        state, weights = _SURVIVAL.select(state, task, batch, scores, self._size(task))
        f = (state.memory.f + lehmer_mean(batch.notes.f, weights)) / 2
        cr = (state.memory.cr + lehmer_mean(batch.notes.cr, weights)) / 2
        return state._replace(memory=self._pinned(state.memory.store(f, cr, weights.any())))

    def cut(self, state: PBestState, rows: int) -> PBestState:
        return _SURVIVAL.cut(state, rows)

    def _default_size(self, dim: int) -> int:
        dim = max(dim, 2)  # the formula gives no members for one variable
        return round(25 * math.sqrt(dim) * math.log(dim))

    def _pinned(self, memory: Memory) -> Memory:
        last = count_up(self.memory_size) == self.memory_size - 1
        return memory._replace(f=jnp.where(last, 0.9, memory.f), cr=jnp.where(last, 0.9, memory.cr))
