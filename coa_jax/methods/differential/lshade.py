"""L-SHADE (Tanabe and Fukunaga, 2014), with the settings of its paper."""

from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.differential import pbest
from coa_jax.methods.differential.pbest import PBestState
from coa_jax.methods.parts import settings
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.memory import Memory, lehmer_mean
from coa_jax.methods.parts.sizing import Shrinking
from coa_jax.methods.protocol import Batch, Task

_SURVIVAL = pbest.Survival(archive_percent=260, ties_replace=True)


class LSHADE(Shrinking):
    """SHADE with a population that shrinks linearly, by default from 18·D members.

    Attributes:
        memory_size: Slots in the memory.
        p_best: Share of the members that can attract the others.
    """

    memory_size: int = settings.size(6)
    p_best: float = settings.number(0.11, most=1)

    def init(self, task: Task, batch: Batch, scores: Score) -> PBestState:
        memory = Memory.filled(self.memory_size, 0.5, 0.5, task.low.dtype)
        return _SURVIVAL.start(task, batch, scores, self._size(task), memory)

    def ask(self, state: PBestState, task: Task, key: Array) -> Batch:
        draw = Draws(key, task, len(state.points), scalars=4 + pbest.SCALARS, coins=1)
        f, cr = state.memory.recall(draw.word())
        f, cr = draw.cauchy_f(f), draw.normal_cr(cr)
        attractor = draw.below(pbest.attractors(self.p_best, state))
        return pbest.trials(state, task, draw, pbest.mutants(state, draw, f, attractor), f, cr)

    def tell(self, state: PBestState, task: Task, batch: Batch, scores: Score) -> PBestState:
        state, weights = _SURVIVAL.select(state, task, batch, scores, self._size(task))
        f, cr = lehmer_mean(batch.notes.f, weights), lehmer_mean(batch.notes.cr, weights)
        return state._replace(memory=state.memory.store(f, cr, weights.any()))

    def cut(self, state: PBestState, rows: int) -> PBestState:
        return _SURVIVAL.cut(state, rows)

    def _default_size(self, dim: int) -> int:
        return 18 * dim
