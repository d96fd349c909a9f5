"""The three engines of `auto` behind one ask and tell. `episodes` decides which of them runs."""

import copy
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Measurement, Score
from coa_jax.methods.auto import episodes, noisy, strategy
from coa_jax.methods.auto.episodes import DESCENDING, EVOLVING, SAMPLING, AutoState
from coa_jax.methods.auto.noisy import KeyedAuto, NoisyAuto
from coa_jax.methods.auto.strategy import Strategy
from coa_jax.methods.coa_plus.method import MOST_SAMPLED_DIM, COAPlus
from coa_jax.methods.large.method import LargeAuto, LargeSampler
from coa_jax.methods.parts import operators, ordering, settings
from coa_jax.methods.parts.engines import merged, unless_idle
from coa_jax.methods.parts.indexing import choose, count_up, when
from coa_jax.methods.parts.sizing import Members, whole_batch
from coa_jax.methods.protocol import Batch, Method, Population, Task, Traits
from coa_jax.methods.sqp import descent
from coa_jax.methods.surrogate.method import COASurrogate

_KEPT = 2 * episodes.WITNESSES - 1  # optima, of which most must then agree
_MOST_MODELLED_DIM = 20


class Notes(NamedTuple):
    engines: dict[int, Any]
    key: Array


class Auto(Method):
    """A local search and a small CMA-ES from several starts, then COA+, then a local search from its best.

    A tiny budget goes to the surrogate alone, and noise or more than 300 variables to engines of their own.

    Attributes:
        pop_size: Uniform points in the first batch: by default D + 5. More `x0` than that are all kept.
        evolution_size: The members with which COA+ starts. The default is COA+'s own.
        opening: The share of the budget that comes before COA+: 0.04 by default.
        constrained_opening: The same under constraints: 0.5 by default.
    """

    restarts_itself = reads_constraints = irregular = makes_large_programs = True
    needs_a_box, cuts_anywhere = False, True
    engines = ("sqp", "cma-es", "coa-plus")
    _traced: ClassVar[tuple[int, ...]] = (DESCENDING, SAMPLING, EVOLVING)

    pop_size: int | None = settings.size(None)
    evolution_size: int | None = settings.size(None, least=8)
    opening: float = settings.number(0.04, most=1)
    constrained_opening: float = settings.number(0.5, most=1)

    def suited(self, dim: int, budget: int, traits: Traits) -> Method:
        if traits.noisy:
            kind = KeyedAuto if traits.keyed else NoisyAuto
            return kind(
                pop_size=self.pop_size, evolution_size=self.evolution_size or noisy.most_members(dim, budget)
            )
        if dim > MOST_SAMPLED_DIM:  # the engines here keep matrices of D²
            return (LargeAuto if budget > 2 * dim else LargeSampler)(pop_size=self.pop_size)
        if budget <= 10 * dim + 50 and dim <= _MOST_MODELLED_DIM and traits.boxed:  # too few for a descent
            return COASurrogate(pop_size=self.pop_size and max(self.pop_size, 4))
        return self.sized(dim, budget)

    def sized(self, dim: int, budget: int) -> Method:
        coa_plus = self._coa_plus.sized(dim, budget)
        sized = copy.copy(self)  # the constructor would check the numbers again, and they may be traced
        object.__setattr__(sized, "evolution_size", coa_plus.pop_size)
        return sized

    def sample(self, task: Task, key: Array) -> Array:
        return operators.uniform_points(task, key, self.pop_size or task.dim + 5)

    def init(self, task: Task, batch: Batch, scores: Any) -> AutoState:
        ranked = Members(batch.points, scores.score).take(
            ordering.order(scores.score, batch.mask, task.slack)
        )
        x, copies = ranked.points[0], ranked.take(jnp.zeros(_KEPT, jnp.int32))
        values = jnp.sort(scores.value)[: (len(scores.value) + 1) // 2]  # the rest may be penalties
        return AutoState(
            engine=jnp.int32(DESCENDING),
            descent=descent.start(x, scores.take(0)),
            strategy=Strategy.around(x, 1, task),
            evolution=self._coa_plus.unstarted(task._replace(spent=jnp.int32(0)), ranked),
            first_spread=ordering.gain(Score(values[0]), Score(values[len(values) // 2])),
            best=ranked.take(count_up(1)),
            hopping=jnp.zeros((), bool),
            optima=copies._replace(scores=ordering.failed(copies.scores)),
            starts=jnp.int32(0),
            episodes=jnp.array([1, 0, 0], jnp.int32),
            spent=jnp.zeros(3, jnp.int32),
        )

    def ask(self, state: AutoState, task: Task, key: Array) -> Batch:
        asks = {
            DESCENDING: lambda: descent.ask(state.descent, task),
            SAMPLING: lambda: whole_batch(*strategy.ask(state.strategy, task, key)),
            EVOLVING: lambda: self._coa_plus.ask(state.evolution, episodes.evolution_task(state, task), key),
        }
        offers = {engine: unless_idle(state.engine == engine, asks[engine]) for engine in self._traced}
        points, mask = merged(list(offers.values()))
        notes = {engine: offer.notes for engine, offer in offers.items()}
        return Batch(points, mask, Notes(notes, jax.random.key_data(key)))

    def tell(self, state: AutoState, task: Task, batch: Batch, scores: Any) -> AutoState:
        newest = Members(batch.points, scores.score).take(ordering.best(scores.score, batch.mask)[None])
        state = self._advance(state, task, batch, scores)._replace(
            best=choose(ordering.better(newest.scores, state.best.scores)[0], newest, state.best),
            spent=state.spent + (count_up(3) == state.engine) * batch.mask.sum(dtype=jnp.int32),
        )
        key = jax.random.wrap_key_data(batch.notes.key, impl="threefry2x32")
        opening = jnp.asarray(self.constrained_opening if state.constrained else self.opening)
        light = state._replace(evolution=None)  # type: ignore[arg-type]  # a branch would copy it
        ended = episodes.has_ended(state, task, opening)
        light = when(ended, lambda: episodes.next_episode(light, task, opening, key), light)
        return light._replace(evolution=state.evolution)

    def population(self, state: AutoState) -> Population:
        points, scores = state.best.followed_by(state.optima)
        return Population(points, scores, jnp.minimum(state.starts, _KEPT) + 1)

    def witnesses(self, state: AutoState) -> list[Population]:
        members = jnp.where(state.evolution.age > 0, self.live_rows(state), 0)
        return [Population(*state.optima, jnp.int32(_KEPT)), Population(*state.evolution.elite, members)]

    def extended(self, state: AutoState, task: Task) -> AutoState:
        """COA+ is due again if it has ended, and then goes on from its last members."""
        ended = (state.engine != EVOLVING) * state.episodes[EVOLVING]
        return state._replace(
            evolution=self._coa_plus.extended(state.evolution, episodes.evolution_task(state, task)),
            episodes=state.episodes.at[EVOLVING].add(-ended).at[SAMPLING].add(ended),
        )

    def roams(self, state: AutoState, idle: Array) -> Array:
        return state.engine == EVOLVING  # it starts far behind the opening's best point

    def spent_by_engine(self, state: AutoState) -> Array:
        return state.spent

    def stages(self, dim: int) -> tuple[int, ...]:
        return (0, self.evolution_size or 0, *self._coa_plus.stages(dim))

    def live_rows(self, state: AutoState) -> Array:
        return jnp.where(state.engine == EVOLVING, state.evolution.size, 0)

    def cut(self, state: AutoState, rows: int) -> AutoState:
        return state._replace(evolution=self._coa_plus.cut(state.evolution, max(rows, 1)))

    def for_stage(self, rows: int) -> Method:
        part = object.__new__(_Evolution if rows else _Opening)
        vars(part).update(vars(self))
        return part

    @property
    def _coa_plus(self) -> COAPlus:
        return COAPlus(pop_size=self.evolution_size)

    def _advance(self, state: AutoState, task: Task, batch: Batch, found: Measurement) -> AutoState:
        def own(engine: int, rows: int) -> tuple[Batch, Measurement]:
            part = Batch(batch.points[:rows], batch.mask[:rows], batch.notes.engines[engine])
            return part, found.take(slice(rows))

        def evolve() -> Any:
            part, measured = own(EVOLVING, len(state.evolution.elite.points))
            after = episodes.evolution_task(state, task, told=part.mask.sum(dtype=jnp.int32))
            return self._coa_plus.tell(state.evolution, after, part, measured.score)

        tells = {
            "descent": lambda: descent.tell(state.descent, task, *own(DESCENDING, descent.rows(task.dim))),
            "strategy": lambda: strategy.tell(state.strategy, task, *own(SAMPLING, strategy.rows(task.dim))),
            "evolution": evolve,
        }
        for engine, (name, tell) in enumerate(tells.items()):
            if engine in self._traced:
                state = state._replace(**{name: when(state.engine == engine, tell, getattr(state, name))})
        return state


class _Opening(Auto):
    """For a stage of the compiled loop. A run that is with another engine waits."""

    _traced = (DESCENDING, SAMPLING)


class _Evolution(Auto):
    irregular, _traced = False, (EVOLVING,)
