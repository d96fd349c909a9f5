"""The rules of `auto`: when an episode ends, which engine runs next, and from where."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.methods.auto import strategy
from coa_jax.methods.auto.strategy import Strategy
from coa_jax.methods.coa_plus.method import COAPlusState
from coa_jax.methods.parts import ordering
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import count_up
from coa_jax.methods.parts.sizing import Members
from coa_jax.methods.protocol import Task
from coa_jax.methods.sqp import descent
from coa_jax.methods.sqp.descent import Descent

DESCENDING, SAMPLING, EVOLVING = range(3)

_LEAST_OPENING = 150  # evaluations per variable: about what a descent needs
_LATEST_EVOLUTION = 0.7  # as a share of the budget. A later one would have no time to converge
_OVERTIME = 3  # openings, for an episode that leads


class AutoState(NamedTuple):
    engine: Array
    descent: Descent
    strategy: Strategy
    evolution: COAPlusState
    best: Members  # one row: of this episode
    optima: Members  # the best point of each episode that has ended, best first
    episodes: Array  # begun, by engine
    spent: Array  # by engine

    @property
    def constrained(self) -> bool:
        return self.best.scores.violation is not None


def evolution_task(state: AutoState, task: Task, told: Array | int = 0) -> Task:
    """COA+ plans for a budget of its own: what the opening left, less enough for a last descent."""
    spent = state.spent[EVOLVING] + told
    left = task.budget - (task.spent - spent)
    return task._replace(budget=left - jnp.minimum(left // 20, 100 * (task.dim + 1)), spent=spent)


def has_ended(state: AutoState, task: Task, opening: Array) -> Array:
    best, record = state.best.scores.take(0), state.optima.scores.take(0)
    lag, local = ordering.gain(record, best), state.descent
    late = _is_past(jnp.where(lag > 0, 1, 1.2 if state.constrained else _OVERTIME), state, task, opening)
    descended = local.done | descent.lags(local, record) | (local.iterations > 10 * (task.dim + 5))
    sampled = strategy.has_converged(state.strategy, task, best) | (lag > 100 * state.strategy.spread)
    evolved = evolution_task(state, task).progress >= 1
    return jax.lax.select_n(state.engine, descended | late, sampled | late, evolved)


def next_episode(state: AutoState, task: Task, opening: Array, key: Array) -> AutoState:
    best, optima = state.best, _ranked_in(state.optima, state.best)
    leads = ordering.better(best.scores.take(0), state.optima.scores.take(0))
    refines = (state.engine == EVOLVING) | ((state.engine == SAMPLING) & (leads | state.constrained))
    # Samples cope with rough values, and descents with constraints. Each engine has its share.
    if state.constrained:
        samples = (8 * state.spent[SAMPLING] < state.spent[DESCENDING]) & (state.episodes[DESCENDING] > 4)
    else:
        samples = state.spent[SAMPLING] < 2 * state.spent[DESCENDING]
    engine = jnp.where(_is_past(1, state, task, opening), EVOLVING, samples.astype(jnp.int32))
    engine = jnp.where(refines, DESCENDING, engine)

    draw, record = Draws(key, task, 1, scalars=2, vectors=1, coins=1), optima.points[0]
    anywhere, middle = draw.points()[0], task.low / 2 + task.high / 2
    # Every other descent keeps most of the best point, and so finds the optima next to it.
    redrawn = draw.crossings(1 / task.dim)[0] | (state.episodes[DESCENDING] % 2 == 1)
    start = jnp.where(refines, best.points[0], jnp.where(redrawn, anywhere, record))
    # The first samples are wide, to see the landscape's trend. Later ones may be ten times narrower.
    first = state.episodes[SAMPLING] == 0
    mean = middle + jnp.where(first, 0.5 * (record - middle), 0.8 * (anywhere - middle))
    deviation = 0.4 * jnp.where(first, 1, 0.1 ** draw.uniform()[0])
    return state._replace(
        engine=engine,
        descent=descent.start(start, state.descent.here.measured),
        strategy=Strategy.around(mean, deviation, task),
        best=best._replace(scores=ordering.failed(best.scores)),
        optima=optima,
        episodes=state.episodes + (count_up(3) == engine),
    )


def _is_past(openings: Array | float, state: AutoState, task: Task, opening: Array) -> Array:
    """Whether COA+ is due, once this many openings have gone by."""
    length = jnp.maximum(opening * task.budget.astype(opening.dtype), _LEAST_OPENING * task.dim)
    waiting = (state.episodes[EVOLVING] == 0) & (task.progress < _LATEST_EVOLUTION)
    return waiting & (task.spent.astype(opening.dtype) > openings * length)


def _ranked_in(ranked: Members, new: Members) -> Members:
    """The same number of rows, with the new one in its place."""
    row = count_up(len(ranked.points))
    place = (~ordering.better(new.scores, ranked.scores)).sum(dtype=jnp.int32)
    return ranked.followed_by(new).take(jnp.where(row == place, len(row), row - (row > place)))
