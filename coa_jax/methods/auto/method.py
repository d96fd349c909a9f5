"""The episodes of `auto`: which engine runs, from where, and when it gives way."""

import copy
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Measurement
from coa_jax.methods.auto import strategy
from coa_jax.methods.auto.strategy import Strategy
from coa_jax.methods.coa_plus.method import COAPlus, COAPlusState
from coa_jax.methods.parts import operators, ordering, settings
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import choose, count_up, when
from coa_jax.methods.parts.sizing import Members
from coa_jax.methods.protocol import Batch, Method, Population, Task
from coa_jax.methods.sqp import descent
from coa_jax.methods.sqp.descent import Descent

_DESCENDING, _SAMPLING, _EVOLVING = range(3)
_KEPT = 7  # optima. The run has converged when most of them agree


class AutoState(NamedTuple):
    engine: Array
    descent: Descent
    strategy: Strategy
    evolution: COAPlusState
    best: Members  # one row: of this episode
    optima: Members  # the best of each episode that has ended, best first
    episodes: Array  # begun, by engine
    spent: Array  # by engine


class Notes(NamedTuple):
    strategy: Any
    evolution: Any
    key: Array


class Auto(Method):
    """A local search and a small CMA-ES from several starts, then COA+, then a local search from its best.

    Attributes:
        pop_size: Uniform points in the first batch: by default D + 5.
        evolution_size: The members with which COA+ starts. The default is COA+'s own.
        opening: The share of the budget before COA+, at the least: 0.08 by default.
    """

    restarts_itself = reads_constraints = irregular = makes_large_programs = True
    engines = ("sqp", "cma-es", "coa-plus")

    pop_size: int | None = settings.size(None)
    evolution_size: int | None = settings.size(None, least=8)
    opening: float = settings.number(0.08, most=1)
    a: float = settings.number(250)
    b: float = settings.number(0.5)
    c: float = settings.number(10)
    d: float = settings.number(0.4)
    e: float = settings.number(0.5)
    f: float = settings.number(2)

    def sized(self, dim: int, budget: int) -> Method:
        sized = copy.copy(self)  # the constructor would check the numbers again, and they may be traced
        object.__setattr__(sized, "evolution_size", self._coa_plus.sized(dim, budget).pop_size)
        return sized

    def sample(self, task: Task, key: Array) -> Array:
        return operators.uniform_points(task, key, self.pop_size or task.dim + 5)

    def init(self, task: Task, batch: Batch, scores: Any) -> AutoState:
        found = Measurement(*scores)
        ranked = Members(batch.points, found.score).take(ordering.order(found.score, batch.mask, task.slack))
        x, best = ranked.points[0], ranked.take(count_up(1))
        nothing = jnp.zeros(_KEPT, jnp.int32)
        return AutoState(
            engine=jnp.int32(_DESCENDING),
            descent=descent.start(x, found.take(0)),
            strategy=Strategy.start(strategy.around(x, 1, task)),
            evolution=self._coa_plus.unstarted(task._replace(spent=jnp.int32(0)), ranked),
            best=best,
            optima=Members(best.points[nothing], ordering.failed(best.scores.take(nothing))),
            episodes=jnp.array([1, 0, 0], jnp.int32),
            spent=jnp.zeros(3, jnp.int32),
        )

    def ask(self, state: AutoState, task: Task, key: Array) -> Batch:
        rows = max(descent.rows(task.dim), strategy.rows(task.dim), len(state.evolution.elite.points))
        sampled, notes = _when(state.engine == _SAMPLING, lambda: strategy.ask(state.strategy, task, key))
        evolved = _when(
            state.engine == _EVOLVING,
            lambda: self._coa_plus.ask(state.evolution, self._evolution_task(state, task), key),
        )
        offers = [descent.ask(state.descent, task)[:2], (sampled, jnp.ones(len(sampled), bool)), evolved[:2]]
        points, mask = (
            jax.lax.select_n(state.engine, *(_padded(part, rows) for part in parts))
            for parts in zip(*offers, strict=True)
        )
        return Batch(points, mask, Notes(notes, evolved.notes, jax.random.key_data(key)))

    def tell(self, state: AutoState, task: Task, batch: Batch, scores: Any) -> AutoState:
        found = Measurement(*scores)
        newest = Members(batch.points, found.score).take(ordering.best(found.score, batch.mask)[None])
        state = self._advance(state, task, batch, found)._replace(
            best=choose(ordering.better(newest.scores, state.best.scores)[0], newest, state.best),
            spent=state.spent + (count_up(3) == state.engine) * batch.mask.sum(dtype=jnp.int32),
        )
        key = jax.random.wrap_key_data(batch.notes.key, impl="threefry2x32")
        small = state._replace(evolution=None)  # type: ignore[arg-type]
        small = when(self._has_ended(state, task), lambda: self._next_episode(small, task, key), small)
        return small._replace(evolution=state.evolution)

    def population(self, state: AutoState) -> Population:
        points, scores = state.best.followed_by(state.optima)
        return Population(points, scores, jnp.minimum(state.episodes.sum(dtype=jnp.int32), _KEPT + 1))

    def witnesses(self, state: AutoState) -> list[Population]:
        evolving = (state.engine == _EVOLVING) & (state.evolution.age > 0)
        members = self._coa_plus.population(state.evolution)
        return [
            Population(*state.optima, jnp.int32(_KEPT)),
            members._replace(size=jnp.where(evolving, members.size, 0)),
        ]

    def roams(self, state: AutoState, idle: Array) -> Array:
        return jnp.zeros((), bool)

    def spent_by_engine(self, state: AutoState) -> Array:
        return state.spent

    @property
    def _coa_plus(self) -> COAPlus:
        return COAPlus(pop_size=self.evolution_size)

    def _advance(self, state: AutoState, task: Task, batch: Batch, found: Measurement) -> AutoState:
        def part(rows: int, notes: Any = None) -> tuple[Batch, Measurement]:
            return Batch(batch.points[:rows], batch.mask[:rows], notes), found.take(slice(rows))

        def descend() -> Descent:
            return descent.tell(state.descent, task, *part(descent.rows(task.dim)))

        def sample() -> Strategy:
            own, measured = part(strategy.rows(task.dim))
            return strategy.tell(state.strategy, task, own.mask, batch.notes.strategy, measured.score)

        def evolve() -> COAPlusState:
            own, measured = part(len(state.evolution.elite.points), batch.notes.evolution)
            told = state._replace(spent=state.spent.at[_EVOLVING].add(own.mask.sum(dtype=jnp.int32)))
            return self._coa_plus.tell(state.evolution, self._evolution_task(told, task), own, measured.score)

        return state._replace(
            descent=when(state.engine == _DESCENDING, descend, state.descent),
            strategy=when(state.engine == _SAMPLING, sample, state.strategy),
            evolution=when(state.engine == _EVOLVING, evolve, state.evolution),
        )

    def _evolution_task(self, state: AutoState, task: Task) -> Task:
        """COA+ plans for a budget of its own: what the opening left, less enough for a last descent."""
        spent = state.spent[_EVOLVING]
        left = task.budget - (task.spent - spent)
        return task._replace(budget=left - jnp.minimum(left // 20, 50 * (task.dim + 1)), spent=spent)

    def _opening_is_over(self, state: AutoState, task: Task, stretch: Any = 1) -> Array:
        budget, constrained = task.budget.astype(task.low.dtype), state.best.scores.violation is not None
        share = self.b if constrained else self.opening
        end = stretch * jnp.maximum(share * budget, self.a * task.dim)
        return (task.spent > end) & (task.progress < 0.7) & (state.episodes[_EVOLVING] == 0)

    def _has_ended(self, state: AutoState, task: Task) -> Array:
        best, record = state.best.scores.take(0), state.optima.scores.take(0)
        lag = ordering.gain(record, best)
        # An episode that leads may run on for a while after the opening.
        late = self._opening_is_over(
            state, task, jnp.where(lag > 0, 1, self.f if best.violation is None else 1.2)
        )
        here = state.descent
        descended = here.done | descent.lags(here, record) | (here.iterations > self.c * (task.dim + 5))
        sampled = strategy.has_converged(state.strategy, task, best) | (lag > 100 * state.strategy.spread)
        evolved = self._evolution_task(state, task).progress >= 1
        return jax.lax.select_n(state.engine, descended | late, sampled | late, evolved)

    def _next_episode(self, state: AutoState, task: Task, key: Array) -> AutoState:
        best, constrained = state.best, state.best.scores.violation is not None
        leads = ordering.better(best.scores.take(0), state.optima.scores.take(0))
        optima = _with(state.optima, best)
        refines = (state.engine == _EVOLVING) | ((state.engine == _SAMPLING) & (leads | constrained))
        # Descents get as many evaluations as samples do, and under constraints many more.
        weight = 8 if constrained else self.e
        samples = (weight * state.spent[_SAMPLING] < state.spent[_DESCENDING]) & (
            state.episodes[0] > 4 * constrained
        )
        engine = jnp.where(self._opening_is_over(state, task), _EVOLVING, samples.astype(jnp.int32))
        engine = jnp.where(refines, _DESCENDING, engine)

        draw, record = Draws(key, task, 1, scalars=2, vectors=1, coins=1), optima.points[0]
        anywhere, crossed = draw.points()[0], draw.crossings(1 / task.dim)[0]
        # Every other descent keeps most of the best point, which finds its neighbouring optima.
        x = jnp.where(crossed | (state.episodes[_DESCENDING] % 2 == 1), anywhere, record)
        first = state.episodes[_SAMPLING] == 0
        middle = (task.low + task.high) / 2
        model = strategy.around(
            jnp.where(first, (record + middle) / 2, middle + 0.8 * (anywhere - middle)),
            self.d * jnp.where(first, 1, 0.1 ** draw.uniform()[0]),
            task,
        )
        return state._replace(
            engine=engine,
            descent=descent.start(jnp.where(refines, best.points[0], x), state.descent.here.measured),
            strategy=Strategy.start(model),
            best=best._replace(scores=ordering.failed(best.scores)),
            optima=optima,
            episodes=state.episodes + (count_up(3) == engine),
        )


def _with(ranked: Members, new: Members) -> Members:
    """The same number of rows, with one more in its place."""
    ahead, row = ~ordering.better(new.scores, ranked.scores), count_up(len(ranked.points))
    place = ahead.sum(dtype=jnp.int32)
    return ranked.followed_by(new).take(jnp.where(row == place, len(row), row - (row > place)))


def _when(condition: Array, compute: Any) -> Any:
    """`compute()`, or zeros if no run needs it."""
    compute = jax.jit(compute, inline=True)  # traced once
    return when(condition, compute, jax.tree.map(jnp.zeros_like, jax.eval_shape(compute)))


def _padded(array: Array, rows: int) -> Array:
    return jnp.pad(array, [(0, rows - len(array))] + [(0, 0)] * (array.ndim - 1))
