"""LSHADE-SPACMA (Mohamed, Hadi, Fattouh and Jambi, 2017), as in its authors' code."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.differential import pbest
from coa_jax.methods.differential.pbest import PBestState
from coa_jax.methods.parts import folding, gaussian, settings
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.gaussian import Gaussian, Rates
from coa_jax.methods.parts.indexing import choose, count_up, take
from coa_jax.methods.parts.memory import TERMINAL, Memory, lehmer_mean
from coa_jax.methods.parts.sizing import Shrinking
from coa_jax.methods.protocol import Batch, Population, Task

_SURVIVAL = pbest.Survival(archive_percent=140, ties_replace=False)
_UNIT = 0.01  # of the authors' box, [−100, 100], in centred coordinates


class SPACMAState(NamedTuple):
    de: PBestState
    de_chance: Array  # by memory slot: the chance that a donor is a mutant and not a sample
    gaussian: Gaussian
    hybrid: Array  # false for good once the distribution has broken down


class LSHADESPACMA(Shrinking):
    """L-SHADE in which some donors are samples of a CMA-ES that learns from the population.

    Attributes:
        memory_size: Slots in the memories.
        p_best: Share of the members that can attract the others.
    """

    memory_size: int = settings.size(5)
    p_best: float = settings.number(0.11, most=1)

    def init(self, task: Task, batch: Batch, scores: Score) -> SPACMAState:
        memory = Memory.filled(self.memory_size, 0.5, 0.5, task.low.dtype)
        # The mean starts uniform in one unit. `init` has no key, so a uniform point lends its coordinates.
        last = take(folding.centred(batch.points, task), jnp.maximum(batch.mask.sum(dtype=jnp.int32) - 1, 0))
        return SPACMAState(
            de=_SURVIVAL.start(task, batch, scores, self._size(task), memory),
            de_chance=jnp.full_like(memory.f, 0.5),
            gaussian=Gaussian.isotropic(_UNIT * (last + 1) / 2, _UNIT / 2),
            hybrid=jnp.ones((), bool),
        )

    def ask(self, state: SPACMAState, task: Task, key: Array) -> Batch:
        de, model = state.de, state.gaussian
        draw = Draws(key, task, len(de.points), scalars=6 + pbest.SCALARS, vectors=1, coins=1)
        slot = draw.below(self.memory_size)
        f = jnp.where(
            task.progress <= 0.5, 0.45 + 0.1 * draw.uniform(), draw.cauchy_f(take(de.memory.f, slot))
        )
        cr = draw.normal_cr(take(de.memory.cr, slot))
        mutated = (draw.uniform() < take(state.de_chance, slot)) | ~state.hybrid

        mutants = pbest.mutants(de, draw, f, draw.below(pbest.attractors(self.p_best, de)))
        samples = folding.in_box_units(model.mean[None] + model.sigma * model.steps(draw.normals()), task)
        batch = pbest.trials(de, task, draw, jnp.where(mutated[:, None], mutants, samples), f, cr)
        return batch._replace(notes=(batch.notes, mutated))

    def tell(self, state: SPACMAState, task: Task, batch: Batch, scores: Score) -> SPACMAState:
        (notes, mutated), old = batch.notes, state.de.memory
        de, weights = _SURVIVAL.select(state.de, task, batch._replace(notes=notes), scores, self._size(task))
        cr = jnp.where(old.cr == TERMINAL, TERMINAL, lehmer_mean(notes.cr, weights))
        memory = old.store(lehmer_mean(notes.f, weights), cr, weights.any())

        de_share = jnp.where(mutated, weights, 0).sum() / weights.sum()
        learnt = jnp.clip(0.8 * state.de_chance + 0.2 * de_share, 0.2, 0.8)
        written = (count_up(self.memory_size) == old.cursor) & weights.any() & state.hybrid

        model = self._follow(state.gaussian, de, task)
        hybrid = state.hybrid & model.usable
        return SPACMAState(
            de=de._replace(memory=memory),
            de_chance=jnp.where(written, learnt, state.de_chance),
            gaussian=choose(hybrid, model, state.gaussian),
            hybrid=hybrid,
        )

    def population(self, state: SPACMAState) -> Population:
        return super().population(state.de)

    def cut(self, state: SPACMAState, rows: int) -> SPACMAState:
        return state._replace(de=_SURVIVAL.cut(state.de, rows))

    def _default_size(self, dim: int) -> int:
        return 18 * dim

    def _follow(self, model: Gaussian, de: PBestState, task: Task) -> Gaussian:
        """Adapt to the better half. The first such step makes sigma huge, as in the authors' code."""
        parents, dtype = de.points[: len(de.points) // 2], task.low.dtype
        weights = gaussian.rank_weights(de.size, len(parents), dtype)
        steps = (folding.centred(parents, task) - model.mean[None]) / model.sigma
        whitened = model.whiten(gaussian.weighted_sum(steps, weights))
        first = self._first_size(task.dim)
        rates = Rates.default(gaussian.rank_weights(first, first // 2, dtype), task.dim)
        return model.adapt(steps, weights, whitened, rates, task.spent.astype(dtype) / de.size.astype(dtype))
