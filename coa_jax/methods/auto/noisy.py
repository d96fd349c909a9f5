"""`auto` under noise: one CMA-ES, whose population grows while its values do not fall."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.auto import strategy
from coa_jax.methods.auto.strategy import Strategy
from coa_jax.methods.coa_plus import sampling
from coa_jax.methods.parts import folding, gaussian, operators, ordering, settings
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.gaussian import Gaussian
from coa_jax.methods.parts.indexing import choose, count_up
from coa_jax.methods.parts.sizing import Members
from coa_jax.methods.protocol import Batch, Method, Population, Task

_MOST_CORRELATED = 100  # variables. More get a diagonal covariance
_UNIT = 8  # members by which the population grows. With keys, each unit has its own
_FIXED_SIZE = 32  # members, with a diagonal covariance
_WANTED_SHARE = 0.7  # of the samples that beat the recent level
_SEEN_PER_MEMBER = 150  # evaluations that must be spent for each further member
_ANNEALING = 0.7  # the share of the budget in which the steps shrink
_STRIDE = 65
_OUTLIER = 4  # times the usual


def most_members(dim: int, budget: int) -> int:
    most = (
        min(4 * strategy.rows(dim) + budget // _SEEN_PER_MEMBER, 512)
        if dim <= _MOST_CORRELATED
        else _FIXED_SIZE
    )
    return max(min(most, budget // 10), _UNIT)


class NoisyState(NamedTuple):
    strategy: Strategy
    size: Array  # not yet rounded
    level: Score  # the recent generations' median
    samples: Members  # a few of the last generation, for the report
    record: Members  # one row: the mean and the level of the best episode that has converged


class NoisyAuto(Method):
    """Its answer is the mean, which rests on all samples and not on the luckiest.

    Attributes:
        pop_size: Points in the first batch, of which the first is the start: 8 by default.
        evolution_size: The most members, which is rounded down to a multiple of 8.
    """

    restarts_itself = reads_constraints = makes_large_programs = True
    needs_a_box, chosen_by = False, "auto"
    engines = ("cma-es", "sep-cma-es")

    pop_size: int | None = settings.size(None)
    evolution_size: int = settings.size(_FIXED_SIZE, least=_UNIT)

    @property
    def irregular(self) -> bool:  # type: ignore[override]
        return self.evolution_size > _FIXED_SIZE

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "evolution_size", self.evolution_size // _UNIT * _UNIT)

    def sample(self, task: Task, key: Array) -> Array:
        return operators.central_points(task, key, self.pop_size or _UNIT)

    def init(self, task: Task, batch: Batch, scores: Any) -> NoisyState:
        first = Members(batch.points, scores.score)
        none = first.take(count_up(1))._replace(scores=ordering.failed(first.scores.take(slice(1))))
        samples = first.take(count_up(_UNIT) % len(batch.mask))
        size = jnp.asarray(self._least_size(task), task.low.dtype)
        return NoisyState(self._strategy(batch.points[0], task), size, none.scores.take(0), samples, none)

    def ask(self, state: NoisyState, task: Task, key: Array) -> Batch:
        points, notes = sampling.sample(state.strategy.gaussian, self.evolution_size, task, key)
        anywhere = Draws(key, task, 1, vectors=1).points()[0]
        return Batch(points, count_up(len(points)) < _members(state), (notes, anywhere))

    def tell(self, state: NoisyState, task: Task, batch: Batch, scores: Any) -> NoisyState:
        scores, members, (notes, anywhere) = scores.score, _members(state), batch.notes
        (old, age, earlier_spread), compared = state.strategy, self._comparable(scores)
        ranking = ordering.order(compared, batch.mask, task.slack)
        spread = ordering.gain(compared.take(ranking[0]), compared.take(ranking[members - 2]), task.slack)
        # One flat generation is no convergence: its keys may have been easy ones.
        spread = jnp.where(earlier_spread < jnp.inf, jnp.maximum(spread, earlier_spread / 10), spread)
        weights = self._weights(compared, ranking, batch.mask, task)
        model = sampling.learn(old, ranking, members, notes, age + 1, task, weights)

        middle = scores.take(ordering.order(scores, batch.mask, task.slack)[members // 2])
        size, level = self._adapted(state, scores, middle, batch.mask, task)
        model = self._damped(old, model, size, task)
        sampler = Strategy(strategy.with_floor(model, task), age + 1, spread)
        new = NoisyState(
            sampler, size, level, Members(batch.points, scores).take(count_up(_UNIT)), state.record
        )
        fresh = new._replace(
            strategy=self._strategy(anywhere, task), level=ordering.failed(level), record=_best(new, task)
        )
        new = choose(strategy.has_converged(sampler, task, middle), fresh, new)
        is_whole = batch.mask.sum(dtype=jnp.int32) == members  # a cut generation would mislead
        return choose(is_whole, new, state)

    def population(self, state: NoisyState) -> Population:
        return Population(*state.samples, jnp.int32(_UNIT))

    def recommendations(self, state: NoisyState, task: Task) -> Array:
        return jnp.concatenate([_best(state, task).points, _mean(state, task)])

    def spent_by_engine(self, state: NoisyState) -> Array:
        is_diagonal = state.strategy.gaussian.is_diagonal
        return jnp.array([not is_diagonal, is_diagonal])

    def _strategy(self, x: Array, task: Task) -> Strategy:
        deviation = 0.4 if task.limits is None else 3**-0.5  # one spread
        return Strategy.around(x, deviation, task, diagonal=task.dim > _MOST_CORRELATED)

    def _least_size(self, task: Task) -> int:
        return min(2 * strategy.rows(task.dim), self.evolution_size)

    def _most_size(self, task: Task) -> Array:
        earned = 4 * strategy.rows(task.dim) + task.spent.astype(task.low.dtype) / _SEEN_PER_MEMBER
        return jnp.minimum(earned, self.evolution_size)

    def _adapted(
        self, state: NoisyState, scores: Score, middle: Score, mask: Array, task: Task
    ) -> tuple[Array, Score]:
        """The size and the level. The level lags by about the generations in which a gain should show."""
        lag = jnp.maximum(3 * jnp.sqrt(task.dim * strategy.rows(task.dim) / state.size), 2)
        share = (mask & ordering.better(scores, state.level, task.slack)).mean(dtype=lag.dtype, where=mask)
        size = state.size * jnp.exp(2 / lag * (_WANTED_SHARE - share))
        level = jax.tree.map(
            lambda old, new: jnp.where(jnp.isfinite(old), old + (new - old) / lag, new), state.level, middle
        )
        return jnp.clip(size, self._least_size(task), self._most_size(task)), level

    def _damped(self, old: Gaussian, new: Gaussian, size: Array, task: Task) -> Gaussian:
        """Where no larger population is left to average the noise, ever shorter steps do."""
        is_drowned = size >= 0.9 * self._most_size(task)
        rate = jnp.where(is_drowned, jnp.minimum((1 - task.progress) / _ANNEALING, 1), 1)
        if new.is_diagonal:  # most of a step is then diffusion, which grows with √D
            rate *= min(_STRIDE / math.sqrt(task.dim), 3.5)
        return new._replace(mean=old.mean + rate * (new.mean - old.mean))

    def _comparable(self, scores: Score) -> Score:
        return scores

    def _weights(self, scores: Score, ranking: Array, mask: Array, task: Task) -> Array:
        """With which the samples pull the mean."""
        return _by_rank(ranking, mask.sum(dtype=jnp.int32), task)


class KeyedAuto(NoisyAuto):
    """Each unit of the population shares a key, so that the noise which they have in common cancels."""

    rows_per_key = _UNIT

    def _comparable(self, scores: Score) -> Score:
        values = scores.value.reshape(-1, self.rows_per_key)
        means = jnp.nanmean(jnp.where(jnp.isfinite(values), values, jnp.nan), axis=1, keepdims=True)
        return scores._replace(value=(values - jnp.nan_to_num(means)).ravel())

    def _weights(self, scores: Score, ranking: Array, mask: Array, task: Task) -> Array:
        """By rank within a unit, times what is at stake there. Ranks alone would lead to a sort of median."""
        units, counts = jax.tree.map(lambda field: field.reshape(-1, _UNIT), (scores, mask))
        rankings = jax.vmap(ordering.order, (0, 0, None))(units, counts, task.slack)
        stakes = jnp.where(counts & jnp.isfinite(units.value), abs(units.value), 0).sum(1)
        stakes = jnp.minimum(stakes, _OUTLIER * stakes.mean(where=counts[:, 0]))
        stakes = jnp.where(stakes.sum() > 0, stakes, counts[:, 0])
        weights = jax.vmap(_by_rank, (0, None, None))(rankings, _UNIT, task)
        by_rank = (weights * (stakes / stakes.sum())[:, None]).ravel()
        if task.dim <= _MOST_CORRELATED:
            return by_rank
        # Among many variables the slope is all that can be learnt, and the values tell more of it.
        by_value = -jnp.clip(scores.value / jnp.sqrt((scores.value**2).mean()), -_OUTLIER, _OUTLIER) / len(
            mask
        )
        is_feasible = scores.violation is None or ~scores.violation.any()
        return jnp.where(jnp.isfinite(by_value).all() & is_feasible, by_value, by_rank)


def _by_rank(ranking: Array, members: Array | int, task: Task) -> Array:
    weights = gaussian.rank_weights(members, len(ranking), task.low.dtype)
    if task.dim > _MOST_CORRELATED:  # the worse half tells as much of the slope, and little else matters
        weights = (weights - weights[jnp.maximum(members - 1 - count_up(len(ranking)), 0)]) / 2
    return jnp.zeros_like(weights).at[ranking].set(jnp.where(count_up(len(ranking)) < members, weights, 0))


def _members(state: NoisyState) -> Array:
    return _UNIT * jnp.round(state.size / _UNIT).astype(jnp.int32)


def _mean(state: NoisyState, task: Task) -> Array:
    return folding.folded(state.strategy.gaussian.mean[None], task)


def _best(state: NoisyState, task: Task) -> Members:
    now = Members(_mean(state, task), jax.tree.map(lambda field: field[None], state.level))
    return choose(ordering.better(state.record.scores, now.scores)[0], state.record, now)
