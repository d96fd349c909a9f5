"""The engines for many variables behind one ask and tell. `turns` decides which of them runs."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Measurement
from coa_jax.methods.auto import strategy
from coa_jax.methods.auto.strategy import Strategy
from coa_jax.methods.large import descent, grouping, lines, turns
from coa_jax.methods.large.turns import SAMPLING, LargeState, Local
from coa_jax.methods.parts import operators, ordering, settings
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.engines import merged, unless_idle
from coa_jax.methods.parts.indexing import choose, count_up, when
from coa_jax.methods.parts.sizing import Members, whole_batch
from coa_jax.methods.protocol import Batch, Method, Population, Task

_ROWS = 64


class LargeAuto(Method):
    """A descent, a search along the axes and a diagonal CMA-ES take turns, and the leader gets the most.

    Attributes:
        pop_size: Points in the first batch, which are the centre and some near it: 8 by default.
    """

    restarts_itself = reads_constraints = irregular = makes_large_programs = True
    needs_a_box, chosen_by = False, "auto"
    engines = ("l-bfgs", "grouping", "lines", "sep-cma-es")
    _only_samples = False

    pop_size: int | None = settings.size(None)

    def sample(self, task: Task, key: Array) -> Array:
        return operators.central_points(task, key, self.pop_size or 8)

    def init(self, task: Task, batch: Batch, scores: Any) -> LargeState:
        none = jnp.zeros(len(self.engines), jnp.int32)
        best = Members(batch.points, scores.score).take(none + ordering.best(scores.score, batch.mask))
        x, value = best.points[0], best.scores.value[0]
        state = LargeState(jnp.int32(SAMPLING), _sampler(x, task), None, best, none.astype(x.dtype), none)
        if self._only_samples or scores.violation is not None:  # the others know no constraints
            return state
        return turns.with_next_engine(
            state, Local(descent.start(x, value), grouping.start(x), lines.start(x, value)), task
        )

    def ask(self, state: LargeState, task: Task, key: Array) -> Batch:
        def sample() -> Batch:
            points, notes = strategy.ask(state.strategy, task, key)
            return whole_batch(points, (notes, Draws(key, task, 1, vectors=1).points()[0]))

        if (local := state.local) is None:
            return sample()
        asks = [
            lambda: descent.ask(local.descent, local.grouping.groups, task, _ROWS),
            lambda: grouping.ask(local.grouping, task, _ROWS),
            lambda: lines.ask(local.lines, task, _ROWS),
            sample,
        ]
        offers = [unless_idle(state.engine == engine, ask) for engine, ask in enumerate(asks)]
        return Batch(*merged(offers), offers[SAMPLING].notes)

    def tell(self, state: LargeState, task: Task, batch: Batch, scores: Any) -> LargeState:
        newest = Members(batch.points, scores.score).take(ordering.best(scores.score, batch.mask)[None])
        sampler = when(
            state.engine == SAMPLING, lambda: _sampled(state.strategy, task, batch, scores), state.strategy
        )
        state = turns.charged(state._replace(strategy=sampler), newest, batch.mask.sum(dtype=jnp.int32))
        if (local := state.local) is None:
            return state
        tells: list[Any] = [
            lambda: descent.tell(local.descent, local.grouping.groups, task, batch.mask, scores.value),
            lambda: grouping.tell(local.grouping, task, batch.mask, scores.value),
            lambda: lines.tell(local.lines, batch, scores.value),
        ]
        told = (when(state.engine == engine, tell, local[engine]) for engine, tell in enumerate(tells))
        return turns.with_next_engine(state, Local._make(told), task)

    def population(self, state: LargeState) -> Population:
        used = (state.spent > 0) | (count_up(len(state.spent)) == state.leader)
        return Population(*state.best.take(jnp.argsort(~used)), used.sum(dtype=jnp.int32))

    def witnesses(self, state: LargeState) -> list[Population]:
        """The best point, once the local engines can take it no further or the samples agree on it."""
        points, scores = state.best.take(state.leader[None])
        doubt = jnp.where(state.leader == SAMPLING, state.strategy.spread, jnp.nan)
        if (local := state.local) is not None:
            doubt = jnp.where(local.descent.done & local.lines.done & (state.leader != SAMPLING), 0, doubt)
        return [Population(points, scores._replace(value=scores.value + doubt), jnp.int32(1))]

    def spent_by_engine(self, state: LargeState) -> Array:
        return state.spent


class LargeSampler(LargeAuto):
    """For a budget that has no room for a descent."""

    _only_samples = True


def _sampler(x: Array, task: Task) -> Strategy:
    return Strategy.around(x, strategy.first_deviation(task.dim), task, diagonal=True)


def _sampled(state: Strategy, task: Task, batch: Batch, found: Measurement) -> Strategy:
    rows, (notes, anywhere) = strategy.rows(task.dim), batch.notes
    state = strategy.tell(
        state, task, Batch(batch.points[:rows], batch.mask[:rows], notes), found.take(slice(rows))
    )
    return choose(strategy.has_converged(state, task, found.score.take(0)), _sampler(anywhere, task), state)
