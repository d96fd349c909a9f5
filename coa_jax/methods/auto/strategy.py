"""One episode of a small CMA-ES: the sampler of COA+, with the population at which it converges soonest."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from coa_jax.core.score import Measurement, Score
from coa_jax.methods.coa_plus import sampling
from coa_jax.methods.parts import folding, ordering
from coa_jax.methods.parts.gaussian import Gaussian
from coa_jax.methods.protocol import Batch, Task

_LEAST_WHOLE_DEVIATION = 0.2  # in units. With less, a whole variable would never try its neighbours


class Strategy(NamedTuple):
    gaussian: Gaussian
    age: Array
    spread: Array  # of the last generation's scores

    @classmethod
    def around(cls, x: Array, deviation: ArrayLike, task: Task, diagonal: bool = False) -> "Strategy":
        model = Gaussian.isotropic(folding.unfolded(x[None], task)[0], deviation, diagonal)
        return cls(model, jnp.int32(0), jnp.full_like(model.sigma, jnp.inf))


def rows(dim: int) -> int:
    return 4 + 2 * math.ceil(1.5 * math.log(dim) + 0.5)


def first_deviation(dim: int) -> float:
    """A wider one would carry the mean further in one step than the optimum is likely to be."""
    return min(0.4, 0.2 * rows(dim) / math.sqrt(dim))


def ask(state: Strategy, task: Task, key: Array) -> tuple[Array, sampling.Notes]:
    return sampling.sample(state.gaussian, rows(task.dim), task, key)


def tell(state: Strategy, task: Task, batch: Batch, found: Measurement) -> Strategy:
    (_, mask, notes), scores = batch, found.score
    ranking, age = ordering.order(scores, mask, task.slack), state.age + 1
    model = sampling.learn(state.gaussian, ranking, jnp.int32(len(mask)), notes, age, task)
    spread = ordering.gain(scores.take(ranking[0]), scores.take(ranking[-2]), task.slack)
    return Strategy(with_floor(model, task), age, spread)


def has_converged(state: Strategy, task: Task, best: Score) -> Array:
    eps = float(jnp.finfo(task.low.dtype).eps)
    continuous = (
        task if task.whole is None else task._replace(high=jnp.where(task.whole, task.low, task.high))
    )
    narrow = (state.gaussian.reach(continuous) < eps**0.8) & (continuous.low < continuous.high).any()
    return ~(state.spread > 45 * eps * abs(jnp.nan_to_num(best.value))) | narrow | ~state.gaussian.usable


def with_floor(model: Gaussian, task: Task) -> Gaussian:
    """A lower bound on the deviations of whole variables, as in Hansen's `cma` package."""
    if task.whole is None:
        return model
    share = min(_LEAST_WHOLE_DEVIATION, rows(task.dim) / (3.5 * task.dim))
    least = jnp.where(task.whole, 2 * share / (task.high - task.low), 0)
    return model.stretched(jnp.maximum(least / model.deviations, 1))
