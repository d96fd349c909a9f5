"""CMA-ES (Hansen and Ostermeier, 2001), which starts again from a uniform point once it has converged."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.parts import folding, gaussian, operators, ordering, selection, settings
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.gaussian import Gaussian, Rates
from coa_jax.methods.parts.indexing import choose, take
from coa_jax.methods.parts.sizing import whole_batch
from coa_jax.methods.protocol import Batch, Method, Population, Task


class CMAState(NamedTuple):
    points: Array  # the last generation, which only the report needs
    scores: Score
    gaussian: Gaussian
    age: Array  # generations since the last start


class Notes(NamedTuple):
    normals: Array
    steps: Array
    next_start: Array  # the mean, should this generation be the last before a restart


class CMAES(Method):
    """The covariance matrix adaptation evolution strategy, with positive weights and restarts.

    Attributes:
        pop_size: Samples in a generation; by default 4 + ⌊3 ln D⌋. A restart keeps it.
        sigma: The deviation at each start, as a share of each variable's range.
    """

    needs_a_box = False
    rows_per_key = None  # it compares samples only within a generation

    pop_size: int | None = settings.size(None, least=4)
    sigma: float = settings.number(0.3, least=1e-12, most=1)

    def sample(self, task: Task, key: Array) -> Array:
        return operators.uniform_points(task, key, self.pop_size or 4 + int(3 * math.log(task.dim)))

    def init(self, task: Task, batch: Batch, scores: Score) -> CMAState:
        mean = take(folding.centred(batch.points, task), selection.best_row(scores, task))
        return CMAState(batch.points, scores, Gaussian.isotropic(mean, 2 * self.sigma), jnp.int32(0))

    def ask(self, state: CMAState, task: Task, key: Array) -> Batch:
        draw, model = Draws(key, task, len(state.points), vectors=2), state.gaussian
        normals, next_start = draw.normals(), 2 * draw.uniforms()[0] - 1
        steps = model.steps(normals)
        return whole_batch(model.points(steps, task), Notes(normals, steps, next_start))

    def tell(self, state: CMAState, task: Task, batch: Batch, scores: Score) -> CMAState:
        notes, members, dtype, age = batch.notes, len(batch.points), task.low.dtype, state.age + 1
        ranking = ordering.order(scores, batch.mask, task.slack)
        parents, weights = ranking[: members // 2], gaussian.rank_weights(members, members // 2, dtype)
        model = state.gaussian.adapt(
            take(notes.steps, parents),
            weights,
            gaussian.weighted_sum(take(notes.normals, parents), weights),
            Rates.default(weights, task.dim),
            age.astype(dtype),
        )
        model = model.narrowed(jnp.maximum(2 * self.sigma, gaussian.WIDEST), task)

        best, worst, eps = scores.take(ranking[0]), scores.take(ranking[-1]), float(jnp.finfo(dtype).eps)
        varied = ordering.gain(best, worst, task.slack) > 32 * eps * abs(best.value)
        going = varied & (model.reach(task) > eps**0.8) & model.usable
        return selection.accept(state, batch.mask, batch.points, scores)._replace(
            gaussian=choose(going, model, Gaussian.isotropic(notes.next_start, 2 * self.sigma)),
            age=jnp.where(going, age, 0),
        )

    def population(self, state: CMAState) -> Population:
        return Population(state.points, state.scores, jnp.int32(len(state.points)))

    def recommendations(self, state: CMAState, task: Task) -> Array:
        mean = folding.folded(state.gaussian.mean[None], task)
        return jnp.concatenate([mean, super().recommendations(state, task)[:1]])

    def roams(self, state: CMAState, idle: Array) -> Array:
        # Only until a restart, or one start after another would keep the run going.
        return state.age >= idle
