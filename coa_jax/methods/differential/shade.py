"""SHADE (Tanabe and Fukunaga, 2013)."""

from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.differential import pbest
from coa_jax.methods.differential.pbest import PBestState
from coa_jax.methods.parts import settings
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.memory import Memory
from coa_jax.methods.parts.sizing import FixedSize
from coa_jax.methods.protocol import Batch, Task

_SURVIVAL = pbest.Survival(archive_percent=100, ties_replace=True)


class SHADE(FixedSize):
    """JADE with a memory of past generations' successful F and CR, weighted by their gains.

    Attributes:
        pop_size: Members.
        memory_size: Slots in the memory.
        p_best: The largest share of the members that can attract one. Each member draws its own share.
    """

    pop_size: int = settings.size(100, least=4)
    memory_size: int = settings.size(100)
    p_best: float = settings.number(0.2, most=1)

    def init(self, task: Task, batch: Batch, scores: Score) -> PBestState:
        memory = Memory.filled(self.memory_size, 0.5, 0.5, task.low.dtype)
        return _SURVIVAL.start(task, batch, scores, self.pop_size, memory)

    def ask(self, state: PBestState, task: Task, key: Array) -> Batch:
        draw = Draws(key, task, self.pop_size, scalars=5 + pbest.SCALARS, coins=1)
        f, cr = state.memory.recall(draw.word())
        f, cr = draw.cauchy_f(f), draw.normal_cr(cr)
        least = 2 / self.pop_size
        attractor = draw.below(pbest.attractors(least + (self.p_best - least) * draw.uniform(), state))
        return pbest.trials(state, task, draw, pbest.mutants(state, draw, f, attractor), f, cr)

    def tell(self, state: PBestState, task: Task, batch: Batch, scores: Score) -> PBestState:
        state, weights = _SURVIVAL.select(state, task, batch, scores)
        return state._replace(memory=state.memory.record(batch.notes.f, batch.notes.cr, weights))
