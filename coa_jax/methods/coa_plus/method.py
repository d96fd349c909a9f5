"""The episodes of COA+: which engine runs, when it gives way, and the finish."""

import copy
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.coa_plus import evolution, sampling
from coa_jax.methods.coa_plus.evolution import Evolution
from coa_jax.methods.parts import folding, operators, ordering, selection, settings
from coa_jax.methods.parts.gaussian import Gaussian
from coa_jax.methods.parts.indexing import choose, count_up, take, when
from coa_jax.methods.parts.sizing import Members, Shrinking, regrown
from coa_jax.methods.protocol import Batch, Population, Task

_EVOLVING, _SAMPLING, _FINISHING = range(3)
MOST_SAMPLED_DIM = 300  # a covariance costs D² in memory, and D³ in each generation
_LONGEST_FINISH = 0.7  # as a share of the budget


def _members(dim: int, budget: int) -> int:
    return min(round(0.26 * math.sqrt(budget * dim)), 50 * dim, 2000)


class BestEpisode(NamedTuple):
    """The best episode that has ended."""

    score: Score
    gaussian: Gaussian | None


class COAPlusState(NamedTuple):
    elite: Members  # best first: this episode's best points, or its last samples
    size: Array
    engine: Array
    age: Array  # generations in this episode
    evolution: Evolution
    gaussian: Gaussian | None  # None above MOST_SAMPLED_DIM, and so is the record's
    record: BestEpisode
    finish_begun: Array
    first_spread: Array  # of the values, as a scale for them


class Notes(NamedTuple):
    evolution: evolution.Notes
    sampling: sampling.Notes | None
    key: Array


class COAPlus(Shrinking):
    """COA's successor: differential evolution and CMA-ES by turns, and then a finish from the best episode.

    Attributes:
        pop_size: N₀, the members at the start: by default 0.26·√(budget·D), up to 50·D and 2,000.
            A traced `max_evals` counts as 10,000·D here.
        min_pop_size: N₁, the members at the end: by default 8, or `pop_size` if that is less.
        greedy_below: Evolution turns greedy below this many members per variable: 7 by default.
        finish: The finish gets this many times D·(D + 10) evaluations, and at most 70% of the budget:
            16 by default.
        restart: End an episode that has converged or has no hope. On by default; False lets none end
            before the finish.
        alternate: Let every other episode sample from a Gaussian. On by default; False makes every
            episode but the finish an evolution.

    Examples:
        >>> import coa_jax as coa
        >>> f = coa.benchmarks.rosenbrock(5)
        >>> result = coa.minimize(f, f.bounds, method=coa.COAPlus(), max_evals=10_000, seed=0)
        >>> print(result.fun < 1e-8)
        True
    """

    restarts_itself, needs_a_box = True, False

    min_pop_size: int = settings.size(None, least=4)
    greedy_below: float = settings.number(7)
    finish: float = settings.number(16)
    restart: bool = settings.switch(True)
    alternate: bool = settings.switch(True)

    def __post_init__(self) -> None:
        if self.min_pop_size is None:
            object.__setattr__(self, "min_pop_size", self.pop_size if self.pop_size in range(4, 8) else 8)
        super().__post_init__()

    def sized(self, dim: int, budget: int) -> "COAPlus":
        sized = copy.copy(self)  # the constructor would check the numbers again, and they may be traced
        object.__setattr__(sized, "pop_size", self.pop_size or max(_members(dim, budget), self.min_pop_size))
        return sized

    def init(self, task: Task, batch: Batch, scores: Score) -> COAPlusState:
        return self._start(
            task, Members(batch.points, scores).take(ordering.order(scores, batch.mask, task.slack))
        )

    def unstarted(self, task: Task, sample: Members) -> COAPlusState:
        """A state whose first batch is still to be asked. A sorted `sample` gives the scale of the values."""
        elite = sample.take(jnp.zeros(self._first_size(task.dim), jnp.int32))
        return self._start(task, elite)._replace(age=jnp.int32(0), first_spread=_spread(sample.scores, task))

    def _start(self, task: Task, elite: Members) -> COAPlusState:
        model = Gaussian.isotropic(jnp.zeros_like(task.low), 0.5) if task.dim <= MOST_SAMPLED_DIM else None
        return COAPlusState(
            elite=elite,
            size=self._size(task),
            engine=jnp.int32(_EVOLVING),
            age=jnp.int32(1),
            evolution=Evolution.start(elite),
            gaussian=model,
            record=BestEpisode(ordering.failed(elite.scores.take(0)), model),
            finish_begun=jnp.zeros((), bool),
            first_spread=_spread(elite.scores, task),
        )

    def ask(self, state: COAPlusState, task: Task, key: Array) -> Batch:
        x, evolving, model = state.elite.points, state.engine == _EVOLVING, state.gaussian
        greedy = self._greedy(state, task)
        points, bred = when(
            evolving & (state.age > 0),
            lambda: evolution.breed(state.evolution, state.elite, state.size, greedy, task, key),
            otherwise=(x, evolution.blank_notes(state.elite.scores)),
        )
        points = when(
            evolving & (state.age == 0), lambda: operators.uniform_points(task, key, len(x)), points
        )
        sampled = None
        if model is not None:
            otherwise = (points, sampling.blank_notes(x))
            points, sampled = when(~evolving, lambda: sampling.sample(model, len(x), task, key), otherwise)
        return Batch(points, count_up(len(x)) < state.size, Notes(bred, sampled, jax.random.key_data(key)))

    def tell(self, state: COAPlusState, task: Task, batch: Batch, scores: Score) -> COAPlusState:
        earlier, state = state, self._advance(state, task, batch, scores)
        finishing = ~state.finish_begun & self._time_to_finish(state, task)
        ended = self._has_ended(state, task) | finishing
        key = jax.random.wrap_key_data(batch.notes.key, impl="threefry2x32")
        episode = (state.engine, state.gaussian, state.record)
        engine, model, record = when(ended, lambda: self._next_episode(state, finishing, task, key), episode)
        return state._replace(
            elite=_without_unevaluated(state.elite, earlier, batch.mask),
            size=self._size(task),
            engine=engine,
            age=jnp.where(ended, 0, state.age),
            gaussian=model,
            record=record,
            finish_begun=state.finish_begun | finishing,
        )

    def population(self, state: COAPlusState) -> Population:
        return Population(*state.elite, state.size)

    def roams(self, state: COAPlusState, idle: Array) -> Array:
        # The finish takes up the best episode. Other samples count only if they found the best point.
        return (state.engine == _FINISHING) | ((state.engine == _SAMPLING) & (state.age > idle))

    def extended(self, state: COAPlusState, task: Task) -> COAPlusState:
        """A finish that has begun goes on as an ordinary episode, and another will come."""
        size = self._size(task)
        return state._replace(
            elite=regrown(state.elite, state.size, size),
            size=size,
            engine=jnp.where(state.engine == _FINISHING, _SAMPLING, state.engine),
            evolution=state.evolution._replace(queue=regrown(state.evolution.queue, state.size, size)),
            finish_begun=jnp.zeros((), bool),
        )

    def cut(self, state: COAPlusState, rows: int) -> COAPlusState:
        elite, queue = jax.tree.map(lambda field: field[:rows], (state.elite, state.evolution.queue))
        return state._replace(elite=elite, evolution=state.evolution._replace(queue=queue))

    def _default_size(self, dim: int) -> int:
        return _members(dim, 10_000 * dim)

    def _greedy(self, state: COAPlusState, task: Task) -> Array:
        return state.size < self.greedy_below * task.dim

    def _time_to_finish(self, state: COAPlusState, task: Task) -> Array:
        share = self.finish * task.dim * (task.dim + 10) / task.budget.astype(task.low.dtype)
        return (1 - task.progress < jnp.minimum(share, _LONGEST_FINISH)) & (state.gaussian is not None)

    def _advance(self, state: COAPlusState, task: Task, batch: Batch, scores: Score) -> COAPlusState:
        """One generation of either engine. They share the sort, which is the dearest step."""
        notes, rows, greedy = batch.notes, len(batch.mask), self._greedy(state, task)
        evolving = state.engine == _EVOLVING
        breeding = evolving & (state.age > 0)
        bred = batch._replace(notes=notes.evolution)
        evolved, entering = evolution.learn(state.evolution, state.elite, greedy, task, bred, scores)
        entering = jnp.where(breeding, entering, batch.mask)
        staying = breeding & (count_up(rows) < state.size) & ~(greedy & entering)

        pool = Members(batch.points, scores).followed_by(state.elite)
        ranking = ordering.order(pool.scores, jnp.concatenate([entering, staying]), task.slack)[:rows]
        elite, age, model = pool.take(ranking), state.age + 1, state.gaussian
        if (old := state.gaussian) is not None:
            model = when(
                ~evolving, lambda: sampling.learn(old, ranking, state.size, notes.sampling, age, task), old
            )
        evolved = choose(breeding, evolved, Evolution.start(elite))
        return state._replace(elite=elite, age=age, evolution=evolved, gaussian=model)

    def _has_ended(self, state: COAPlusState, task: Task) -> Array:
        (points, scores), eps = state.elite, float(jnp.finfo(task.low.dtype).eps)
        rows = jnp.stack([0, state.size // 2, state.size - 1])
        best, middle, worst = (scores.take(row) for row in rows)
        x = folding.centred(take(points, rows), task)
        width, spread = abs(x - x[:1]).max(), ordering.gain(best, worst, task.slack)
        lag = ordering.gain(state.record.score, best, task.slack)

        spent = ~(spread > 45 * eps * abs(best.value)) | (width < 45 * eps)
        if state.gaussian is not None:
            spent |= (state.engine != _EVOLVING) & ~state.gaussian.usable
        # The finish will refine the best episode, so each need only show how good it is.
        level = ordering.gain(best, middle, task.slack) < 1e-11 * state.first_spread
        judged = (lag > 10 * spread) | ((width < 1e-3) & ((lag > 0) | level))
        return self.restart & (spent | (judged & (state.engine != _FINISHING)))

    def _next_episode(
        self, state: COAPlusState, finishing: Array, task: Task, key: Array
    ) -> tuple[Array, Gaussian | None, BestEpisode]:
        """Its engine and Gaussian, and the record after the episode that gives way to it."""
        best, evolving = state.elite.scores.take(0), state.engine == _EVOLVING
        leads = ~ordering.better(state.record.score, best, task.slack)
        if state.gaussian is None:
            return state.engine, None, choose(leads, BestEpisode(best, None), state.record)
        sampled = ~evolving & state.gaussian.usable
        model = choose(sampled, state.gaussian, sampling.fitted(state.elite.points, state.size, task))
        record = choose(leads, BestEpisode(best, model), state.record)
        engine = jnp.where(finishing, _FINISHING, jnp.where(evolving & self.alternate, _SAMPLING, _EVOLVING))
        return (
            engine.astype(jnp.int32),
            choose(finishing, record.gaussian, sampling.anywhere(task, key)),
            record,
        )


def _spread(ranked: Score, task: Task) -> Array:
    usable = jnp.isfinite(ranked.value).sum(dtype=jnp.int32)
    return ordering.gain(ranked.take(0), ranked.take(usable // 2), task.slack)


def _without_unevaluated(elite: Members, earlier: COAPlusState, mask: Array) -> Members:
    """Where a cut batch has replaced all members, earlier ones take the places that it could not fill."""
    rank = count_up(len(mask))
    replaced = (earlier.engine != _EVOLVING) | (earlier.age == 0)
    unfilled = replaced & (rank >= mask.sum(dtype=jnp.int32)) & (rank < earlier.size)
    return selection.accept(elite, unfilled, *earlier.elite)
