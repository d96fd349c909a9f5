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
from coa_jax.methods.parts.indexing import choose, count_up
from coa_jax.methods.parts.sizing import Members
from coa_jax.methods.protocol import Task
from coa_jax.methods.sqp import descent
from coa_jax.methods.sqp.descent import Descent

DESCENDING, SAMPLING, EVOLVING = range(3)
WITNESSES = 4  # independent starts that must agree for a run to have converged

_LEAST_OPENING = 150  # evaluations per variable: about what a descent needs
_LATEST_EVOLUTION = 0.7  # as a share of the budget. A later one would have no time to converge
_OVERTIME = 3  # openings, for an episode that leads


class AutoState(NamedTuple):
    engine: Array
    descent: Descent
    strategy: Strategy
    evolution: COAPlusState
    first_spread: Array  # of the values, as a scale for them
    best: Members  # one row: of this episode
    hopping: Array  # whether this episode began beside the best point
    optima: Members  # what each independent start has led to, best first
    starts: Array  # the independent ones that have ended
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
    lag, local, confirming = ordering.gain(record, best), state.descent, _is_confirming(state)
    overtime = 1.2 if state.constrained else _OVERTIME
    late = _is_past(jnp.where((lag > 0) & ~confirming, 1, overtime), state, task, opening)
    lags = descent.lags(local, record, patient=confirming)
    descended = local.done | lags | (local.iterations > 10 * (task.dim + 5))
    sampled = strategy.has_converged(state.strategy, task, best) | (lag > 100 * state.strategy.spread)
    evolved = evolution_task(state, task).progress >= 1
    return jax.lax.select_n(state.engine, descended | late, sampled | late, evolved)


def next_episode(state: AutoState, task: Task, opening: Array, key: Array) -> AutoState:
    best, leads = state.best, ordering.better(state.best.scores.take(0), state.optima.scores.take(0))
    refines = (state.engine == EVOLVING) | ((state.engine == SAMPLING) & (leads | state.constrained))
    state = choose(refines, state, _concluded(state, leads))

    # Descents go on while they agree. Then each engine has a share: samples cope with rough values, and
    # descents with constraints.
    confirming, (descended, sampled, _) = _is_confirming(state), state.spent
    samples = ~confirming & (sampled < 2 * descended)
    if state.constrained:
        samples = (8 * sampled < descended) & (state.starts >= WITNESSES) & ~_needs_descents(state, task)
    due = _is_past(jnp.where(confirming & (state.starts > 1), _OVERTIME, 1), state, task, opening)
    engine = jnp.where(refines, DESCENDING, jnp.where(due, EVOLVING, samples.astype(jnp.int32)))
    hopping = (engine == DESCENDING) & ~refines & ~confirming & (state.episodes[DESCENDING] % 2 == 0)

    draw, record = Draws(key, task, 1, scalars=4, vectors=2, coins=1), state.optima.points[0]
    anywhere, middle = draw.points()[0], task.low / 2 + task.high / 2
    start = jnp.where(hopping, _hop(record, anywhere, draw, task), anywhere)
    # The first samples are wide, to see the landscape's trend. Later ones may be ten times narrower.
    first = state.episodes[SAMPLING] == 0
    mean = middle + jnp.where(first, 0.5 * (record - middle), 0.8 * (anywhere - middle))
    deviation = 0.4 * jnp.where(first, 1, 0.1 ** draw.uniform()[0])
    rough = state.descent.rough & (state.engine != EVOLVING)  # the last descent tries everything
    return state._replace(
        engine=engine,
        descent=descent.start(jnp.where(refines, best.points[0], start), state.descent.here.measured, rough),
        strategy=Strategy.around(mean, deviation, task),
        hopping=hopping,
        episodes=state.episodes + (count_up(3) == engine),
    )


def _concluded(state: AutoState, leads: Array) -> AutoState:
    """A hop is no independent start, so it can only take the place of the best optimum."""
    optima, best, row = state.optima, state.best, count_up(len(state.optima.points))
    place = jnp.where(state.hopping, 0, (~ordering.better(best.scores, optima.scores)).sum(dtype=jnp.int32))
    enters = (row == place) & (leads | ~state.hopping)
    return state._replace(
        best=best._replace(scores=ordering.failed(best.scores)),
        optima=optima.followed_by(best).take(
            jnp.where(enters, len(row), row - ((row > place) & ~state.hopping))
        ),
        starts=state.starts + ~state.hopping,
    )


def _is_confirming(state: AutoState) -> Array:
    """Whether the few starts so far have all led to one feasible value."""
    best, worst = (state.optima.scores.take(row) for row in (0, jnp.clip(state.starts - 1, 0, WITNESSES)))
    agree = worst.value - best.value <= 1e-6 * jnp.maximum(abs(best.value), state.first_spread)
    return agree & (state.starts < WITNESSES) & (worst.violation == 0 if state.constrained else True)


def _hop(x: Array, anywhere: Array, draw: Draws, task: Task) -> Array:
    """Move a variable or two part of the way, so that a descent finds an optimum next to the best."""
    step, moves = (anywhere - x) * 0.05 ** draw.uniform()[0], draw.crossings(1 / task.dim)[0]
    if task.whole is not None:  # no descent moves these, so most hops do
        step = jnp.where(task.whole, jnp.sign(step) * jnp.maximum(abs(step), 1), step)
        claims = jnp.where(task.whole & (task.high - task.low > 1), draw.uniforms()[0], 0)
        moves = jnp.where(draw.uniform()[0] < 0.6, claims == claims.max(), moves)
    return jnp.clip(jnp.where(moves, x + step, x), task.floor, task.ceiling)


def _needs_descents(state: AutoState, task: Task) -> Array:
    """A population can hardly follow equalities. But descents cannot move whole variables."""
    equalities, whole = state.descent.here.measured.equalities, 0 if task.whole is None else task.whole.sum()
    return jnp.asarray(equalities is not None and equalities.size > 0) & (2 * whole <= task.dim)


def _is_past(openings: Array | float, state: AutoState, task: Task, opening: Array) -> Array:
    """Whether COA+ is due, once this many openings have gone by."""
    length = jnp.maximum(opening * task.budget.astype(opening.dtype), _LEAST_OPENING * task.dim)
    waiting = (state.episodes[EVOLVING] == 0) & (task.progress < _LATEST_EVOLUTION)
    if state.constrained:
        waiting &= ~(_needs_descents(state, task) & (state.optima.scores.violation[0] == 0))
    return waiting & (task.spent.astype(opening.dtype) > openings * length)
