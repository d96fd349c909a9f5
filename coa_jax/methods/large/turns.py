"""How the engines for many variables share the budget: which runs next, and from where."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.auto.strategy import Strategy
from coa_jax.methods.large import descent, grouping, lines
from coa_jax.methods.parts import ordering
from coa_jax.methods.parts.indexing import count_up, take, when
from coa_jax.methods.parts.sizing import Members
from coa_jax.methods.protocol import Task

DESCENDING, GROUPING, SWEEPING, SAMPLING = range(4)
_HEAD_START = 13  # evaluations per variable, which the descent has before the others join in
_GROUPING_AFTER, _GROUPING_NEEDS = 5, 40  # iterations; evaluations per variable that must be left
_LEADER_SHARE = 5  # times that of another engine
_LAST_DESCENT = 0.9  # as a share of the budget


class Local(NamedTuple):
    """The engines that work from one point."""

    descent: descent.Descent
    grouping: grouping.Grouping
    lines: lines.Lines


class LargeState(NamedTuple):
    engine: Array
    strategy: Strategy
    local: Local | None  # None where the sampler runs alone
    best: Members  # a row for each engine
    clocks: Array  # its evaluations, divided by its share
    spent: Array

    @property
    def leader(self) -> Array:
        return ordering.best(self.best.scores, jnp.ones(len(self.spent), bool))


def charged(state: LargeState, newest: Members, count: Array) -> LargeState:
    """After a batch of `count` points, of which `newest` is the best."""
    engines = count_up(len(state.spent))
    is_own, share = engines == state.engine, jnp.where(state.leader == state.engine, _LEADER_SHARE, 1)
    gains = is_own & ordering.better(newest.scores, state.best.scores)
    return state._replace(
        best=state.best.followed_by(newest).take(jnp.where(gains, len(engines), engines)),
        clocks=state.clocks + is_own * (count / share).astype(state.clocks.dtype),
        spent=state.spent + is_own * count,
    )


def with_next_engine(state: LargeState, local: Local, task: Task) -> LargeState:
    """Stride scheduling: of the engines that have work, the one whose clock is furthest behind."""
    (down, groups, sweeps), leader, spent = local, state.leader, state.spent
    (x, score), late = state.best.take(leader), task.progress > _LAST_DESCENT

    # The descent refines what another engine has found, once that has nothing to add.
    has_ended = jnp.where(leader == SWEEPING, sweeps.done, (leader == SAMPLING) & (state.strategy.age == 0))
    refines = (leader >= SWEEPING) & (has_ended | late) & ordering.better(score, Score(down.value))
    refines &= down.done | (down.iterations > 1)  # or it would never get going
    down = when(refines, lambda: descent.start(x, score.value), down)

    opened = down.done | (spent[DESCENDING] > _HEAD_START * task.dim)
    sweeps = when(opened & (spent[SWEEPING] == 0), lambda: lines.start(x, score.value), sweeps)
    groups = groups._replace(x=jnp.where(spent[GROUPING] == 0, x, groups.x))
    affordable = (spent[GROUPING] > 0) | ((task.budget - task.spent) // _GROUPING_NEEDS > task.dim)
    is_between = (down.phase == descent.PROBING) & (down.cursor == 0) & ~down.done
    groups_now = ~groups.done & affordable & is_between & (down.iterations >= _GROUPING_AFTER)

    alone = ~down.done & (~opened | late)
    active = jnp.stack([~down.done, False, ~alone & ~sweeps.done, ~alone])
    engine = jnp.where(active, state.clocks, jnp.inf).argmin().astype(jnp.int32)
    return state._replace(
        engine=jnp.where(groups_now, GROUPING, engine),
        local=Local(down, groups, sweeps),
        clocks=jnp.maximum(state.clocks - take(state.clocks, engine), 0),
    )
