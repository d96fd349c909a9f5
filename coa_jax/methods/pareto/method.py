"""COA for several objectives. docs/reference/pareto.md has its steps.

Where COA's population shrinks onto one point, this one grows: a few members reach the front sooner, and many
cover it.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Measurement, Score
from coa_jax.methods.pareto import survival, variation
from coa_jax.methods.pareto.restoration import Restoration
from coa_jax.methods.pareto.variation import Operator, Parents
from coa_jax.methods.parts import operators, settings
from coa_jax.methods.parts.archive import Archive
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import count_up, materialise, take
from coa_jax.methods.parts.memory import Memory
from coa_jax.methods.protocol import Batch, Method, Population, Task

_FIRST_BATCH, _FIRST_SIZE = 30, 26
# From each budget on: the size of a batch, and of the last population.
_SIZES = {0: (12, 56), 3000: (32, 100), 16_000: (64, 100)}
_MEMORY_SLOTS, _FIRST_F, _FIRST_CR = 6, 0.6, (0.9, 0.7)  # for NEAR and for WIDE
_FIRST_JUMPS = (0.3, 0.2, 0.1, 0.05, 0.15, 0.07, 0.03, 0.4)
_TOURNAMENT = 3  # members, of which the best is a parent
_LEAST_SHARE = 0.1  # of the trials, that is added for each operator however it fares
_HORIZON = 300  # evaluations over which an operator's record fades
_FOR_STAYING = 0.1  # a trial's reward, besides up to 1 for its lead


class ParetoState(NamedTuple):
    parents: Parents
    scores: Score
    memories: Memory  # with a leading axis, for NEAR and for WIDE
    rewards: Array  # for each operator
    uses: Array
    restoration: Restoration | None  # None without equalities


class Notes(NamedTuple):
    operator: Array
    parent: Array
    f: Array
    cr: Array
    jump: Array
    eviction: Array


class ParetoCOA(Method):
    """`pareto` and `Optimizer` make it from their arguments.

    Attributes:
        front_size: The most points of the answer.
        objectives: Their number, if it is known before the first evaluation.
        batch_size: The trials of a generation.
        pop_size: The members at the end. By default both sizes follow from the budget.
    """

    several_objectives, chosen_by = True, "pareto"
    reads_constraints = True
    restarts_itself = True  # its jumps go on, whatever the members have come to

    front_size: int = settings.size(100)
    objectives: int | None = settings.size(None, least=2)
    batch_size: int = settings.size(None)
    pop_size: int = settings.size(None, least=_FIRST_SIZE)

    def sized(self, dim: int, budget: int) -> "ParetoCOA":
        batch, members = _SIZES[max(least for least in _SIZES if least <= budget)]
        return dataclasses.replace(
            self, batch_size=self.batch_size or batch, pop_size=self.pop_size or members
        )

    def sample(self, task: Task, key: Array) -> Array:
        return operators.uniform_points(task, key, max(_FIRST_BATCH, self.batch_size))

    def init(self, task: Task, batch: Batch, found: Any) -> ParetoState:
        # Starting points may be an earlier front, which should not be cut down to a few members.
        least = self.pop_size if len(batch.mask) > max(_FIRST_BATCH, self.batch_size) else _FIRST_SIZE
        size = jnp.clip(batch.mask.sum(dtype=jnp.int32), 1, least)
        verdict = survival.judge(found.score, batch.mask, batch.mask, size, _slack(task, found))
        kept, dtype = take(verdict.order, count_up(self.pop_size) % len(batch.mask)), task.low.dtype
        points, ones = take(batch.points, kept), jnp.ones(len(Operator), dtype)
        memories = (Memory.filled(_MEMORY_SLOTS, _FIRST_F, cr, dtype) for cr in _FIRST_CR)
        parents = Parents(
            points, take(verdict.units.T, kept), size, Archive.empty(points), jnp.array(_FIRST_JUMPS, dtype)
        )
        stacked = jax.tree.map(lambda *each: jnp.stack(each), *memories)
        state = ParetoState(parents, found.score.take(kept), stacked, ones, ones, None)
        if not _has_equalities(found):
            return state
        notes = jax.tree.map(
            jnp.zeros_like,
            jax.eval_shape(self.ask, state, task, jax.random.key(0, impl="threefry2x32")).notes,
        )
        return state._replace(restoration=Restoration.first(task, batch, found, notes))

    def ask(self, state: ParetoState, task: Task, key: Array) -> Batch:
        draw = Draws(
            key, task, self.batch_size, scalars=5 + _TOURNAMENT + variation.SCALARS, vectors=1, coins=1
        )
        rates = state.rewards / state.uses + 1e-9
        edges = jnp.cumsum(rates / rates.sum() + _LEAST_SHARE)
        operator = (draw.scale() * edges[-1] > edges[None, :-1]).sum(1, dtype=jnp.int32)
        slot = jnp.minimum(operator, 1) * _MEMORY_SLOTS + draw.below(_MEMORY_SLOTS)
        f = draw.cauchy_f(take(state.memories.f.ravel(), slot))
        cr = draw.normal_cr(take(state.memories.cr.ravel(), slot))
        parent = materialise(jnp.stack([draw.below(state.parents.size) for _ in range(_TOURNAMENT)]).min(0))
        trials, jump = variation.breed(state.parents, parent, operator, f, cr, task, draw)
        batch = Batch(trials, jnp.ones(len(trials), bool), Notes(operator, parent, f, cr, jump, draw.word()))
        return state.restoration.ask(task, batch) if state.restoration else batch

    def tell(self, state: ParetoState, task: Task, batch: Batch, found: Any) -> ParetoState:
        notes, old, rows, dtype = batch.notes, state.parents, self.pop_size, task.low.dtype
        members = count_up(rows + len(batch.mask)) < old.size
        live = jnp.concatenate([members[:rows], batch.mask])
        pool = jax.tree.map(lambda *parts: jnp.concatenate(parts), state.scores, found.score)
        scheduled = (_FIRST_SIZE + (rows - _FIRST_SIZE) * task.progress).astype(jnp.int32)
        size = jnp.clip(scheduled, old.size, live.sum(dtype=jnp.int32))
        verdict = survival.judge(pool, members, live, size, _slack(task, found))
        kept, trials = verdict.order[:rows], rows + count_up(len(batch.mask))

        won = batch.mask & verdict.beats(trials, notes.parent)
        leads = jnp.sqrt(verdict.leads(rows, members)).astype(dtype)
        reward = jnp.where(verdict.stays[rows:], leads / jnp.maximum(leads.max(), 1e-30) + _FOR_STAYING, 0)
        used = (notes.operator[None] == count_up(len(Operator))[:, None]) & batch.mask[None]
        earned, fading = jnp.where(used, reward[None], 0), jnp.exp(-batch.mask.sum(dtype=dtype) / _HORIZON)
        parents = Parents(
            points=take(jnp.concatenate([old.points, batch.points]), kept),
            units=take(verdict.units.T, kept),
            size=size,
            archive=old.archive.add(take(old.points, notes.parent), won, size, notes.eviction),
            jumps=_with_latest(old.jumps, notes.jump, won & used[Operator.JUMP]),
        )
        return ParetoState(
            parents,
            pool.take(kept),
            jax.vmap(Memory.record, (0, None, None, 0))(state.memories, notes.f, notes.cr, earned[:2]),
            fading * state.rewards + earned.sum(1),
            fading * state.uses + used.sum(1, dtype=dtype) + 1e-9,
            state.restoration and state.restoration.tell(task, batch, found),
        )

    def population(self, state: ParetoState) -> Population:
        return Population(state.parents.points, state.scores, state.parents.size)


def _has_equalities(found: Measurement) -> bool:
    return found.equalities is not None and found.equalities.shape[1] > 0


def _slack(task: Task, found: Measurement) -> Array:
    """Trials that are brought onto the equalities need none."""
    return jnp.zeros_like(task.slack) if _has_equalities(found) else task.slack


def _with_latest(known: Array, lengths: Array, paid: Array) -> Array:
    """The first length that paid, if any did, takes the place of the oldest."""
    latest = take(lengths, jax.lax.argmax(paid, 0, jnp.int32))
    return jnp.where(paid.any(), jnp.append(known[1:], latest), known)
