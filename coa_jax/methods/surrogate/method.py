"""COA for expensive objectives: a Gaussian process picks a few of its many trials before any is paid for."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.parts import operators, ordering, settings
from coa_jax.methods.parts.indexing import count_up
from coa_jax.methods.protocol import Batch, Method, Population, Task
from coa_jax.methods.surrogate import model as gp
from coa_jax.methods.surrogate import screening
from coa_jax.methods.surrogate.acquisition import Acquisition
from coa_jax.methods.surrogate.breeding import MOST_MEMBERS, breed, population_size, uniforms_per_trial

_TRIALS = 160  # in each round
_ROUNDS = 3
_SHORTLIST = 32
_FIT_STEPS = 2  # per generation; each fit goes on from the last


class SurrogateState(NamedTuple):
    points: Array  # sorted best first; the first `known` rows count
    scores: Score
    born: Array  # the evaluations spent when each row arrived
    known: Array
    size: Array  # the leading rows that are the population
    climb: gp.HyperparameterFit  # checkpoints store the fit under this name


class COASurrogate(Method):
    """COA's trials, screened by a model. For budgets of tens to a few thousand evaluations.

    Attributes:
        pop_size: Points in the first batch: by default twice the dimension, from 8 to 30.
        batch_size: Evaluations in each later generation.
        memory_size: Points that the model learns from: the population, and the latest others.
    """

    pop_size: int | None = settings.size(None, least=4)
    batch_size: int = settings.size(4)
    memory_size: int = settings.size(96, least=2 * MOST_MEMBERS)

    def sample(self, task: Task, key: Array) -> Array:
        """A Latin hypercube."""
        count, dtype = self.pop_size or min(max(2 * task.dim, 8), MOST_MEMBERS), task.low.dtype
        order, offsets = jax.random.uniform(key, (2, count, task.dim), dtype)
        return operators.across_box(task, (jnp.argsort(order, axis=0).astype(dtype) + offsets) / count)

    def init(self, task: Task, batch: Batch, scores: Score) -> SurrogateState:
        first = jnp.zeros(self.memory_size, jnp.int32)
        fit = gp.HyperparameterFit.start(jnp.asarray(gp.prior(np.arange(task.dim)), task.low.dtype))
        none = jnp.int32(0)
        blank = SurrogateState(
            batch.points[first], ordering.failed(scores.take(first)), first, none, none, fit
        )
        return self.tell(blank, task, batch, scores)

    def ask(self, state: SurrogateState, task: Task, key: Array) -> Batch:
        # The model's code also serves NumPy, so its products cannot each name a precision.
        with jax.default_matmul_precision("highest"):
            return self._screened_trials(state, task, key)

    def _screened_trials(self, state: SurrogateState, task: Task, key: Array) -> Batch:
        data, coordinates = _training_data(state, task)
        fit = jax.lax.fori_loop(0, _FIT_STEPS, lambda _, fit: fit.step(data), state.climb)
        model = gp.condition(data, fit.hyper)
        acquisition = Acquisition(model, jnp.where(data.live, model.fitted, jnp.inf).min())

        breed_key, redraw_key = jax.random.split(key)
        shape = (_ROUNDS, max(_TRIALS, 4 * self.batch_size), uniforms_per_trial(task.dim))
        uniforms = jax.random.uniform(breed_key, shape, task.low.dtype)
        first = _first_trials(state, task, uniforms[0], redraw_key)
        domain = screening.Domain(task.low[None], task.high[None], coordinates)
        candidates = screening.evolve(acquisition, domain, first, uniforms[1:], _SHORTLIST, grow=False)

        untried = (candidates.settings[:, None] != state.points[None]).any(axis=2).all(axis=1)
        rows, _ = screening.select(acquisition, candidates, untried, self.batch_size)
        return Batch(candidates.settings[rows], jnp.ones(self.batch_size, bool), fit)

    def tell(self, state: SurrogateState, task: Task, batch: Batch, scores: Score) -> SurrogateState:
        arrivals = (batch.points, scores, jnp.full(len(batch.mask), task.spent, jnp.int32), batch.mask)
        held = (state.points, state.scores, state.born, count_up(self.memory_size) < state.known)
        points, scores, born, live = jax.tree.map(lambda *parts: jnp.concatenate(parts), held, arrivals)
        ranking = ordering.order(scores, live, task.slack)
        known = jnp.minimum(live.sum(dtype=jnp.int32), self.memory_size)
        dtype = task.low.dtype
        size = jnp.minimum(population_size(task.budget.astype(dtype), task.spent.astype(dtype)), known)
        # The oldest rows outside the population go. Dropping the worst would invite the same mistakes again.
        claim = jnp.where(count_up(len(live)) < size, task.spent + 1, jnp.where(live, born, -1)[ranking])
        kept = ranking[jnp.sort(jnp.argsort(-claim, stable=True)[: self.memory_size])]
        fit = batch.notes if isinstance(batch.notes, gp.HyperparameterFit) else state.climb
        return SurrogateState(points[kept], scores.take(kept), born[kept], known, size, fit)

    def population(self, state: SurrogateState) -> Population:
        return Population(state.points[:MOST_MEMBERS], state.scores.take(slice(MOST_MEMBERS)), state.size)


def _training_data(state: SurrogateState, task: Task) -> tuple[gp.Data, Callable[[Array], Array]]:
    """The model's data, and the map to its coordinates, in which the known points fill about a unit box."""
    dtype, rank = task.low.dtype, count_up(len(state.points))
    live, width = rank < state.known, jnp.where(task.high > task.low, task.high / 2 - task.low / 2, 1)

    def offsets(points: Array) -> Array:
        return (points / 2 - state.points[:1] / 2) / width[None]

    squares = jnp.where(live[:, None], offsets(state.points) ** 2, 0).sum(0) / state.known.astype(dtype)
    scale = 3 * jnp.sqrt(squares + 0.01 * squares.mean() + jnp.finfo(dtype).eps ** 2)

    def coordinates(points: Array) -> Array:
        return offsets(points) / scale[None]

    values = state.scores.value
    usable = live & jnp.isfinite(values)
    if state.scores.violation is not None:
        usable &= state.scores.violation <= task.slack
    # The others keep their order, behind the worst value.
    least, most = jnp.where(usable, values, jnp.inf).min(), jnp.where(usable, values, -jnp.inf).max()
    span = jnp.where(most > least, most - least, 1)
    behind = jnp.where(usable.any(), most, 0) + span * rank.astype(dtype) / len(rank)
    values = jnp.where(usable, values, jnp.minimum(behind, jnp.finfo(dtype).max))
    points = jnp.where(live[:, None], coordinates(state.points), 0)
    return gp.Data(points, gp.warp_outputs(values, live), live, np.arange(task.dim)), coordinates


def _first_trials(state: SurrogateState, task: Task, uniforms: Array, key: Array) -> Array:
    """COA's trials. In a third of them, a coordinate or so is drawn afresh."""
    trials = breed(
        state.points, state.size.astype(uniforms.dtype), state.known.astype(uniforms.dtype), uniforms
    )
    coins, shares = jax.random.uniform(key, (2, *trials.shape), uniforms.dtype)
    redrawn = (count_up(len(trials))[:, None] % 3 == 2) & (coins < 1.5 / task.dim)
    return jnp.where(redrawn, operators.across_box(task, shares), trials)
