"""One run, one generation at a time. Every loop is made of these pure functions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core import epsilon, restarts, stalling
from coa_jax.core.ledger import Ledger
from coa_jax.core.score import Score
from coa_jax.methods.parts import operators, ordering
from coa_jax.methods.parts.indexing import choose, count_before, count_up, materialise
from coa_jax.methods.protocol import Batch, Method, Task
from coa_jax.problem import seeds
from coa_jax.problem.box import Box

Evaluate = Callable[[Array], Score]  # of the rows of a matrix


class Plan(NamedTuple):
    """What all runs of a call have in common."""

    method: Method
    box: Box
    seed: Any  # two words
    budget: Any
    pause: Any  # the search stops at this count: the budget, less any share kept for polishing
    target: Any = None
    max_stall: Any = None
    x0: Any = None
    relax: Any = False  # whether violations are forgiven at first


class Run(NamedTuple):
    key: Array  # two words
    ledger: Ledger
    state: Any  # the method's
    first_slack: Array


def reached_target(plan: Plan, ledger: Ledger) -> Array:
    if plan.target is None:
        return jnp.zeros((), bool)
    reached = ledger.score.value <= plan.target
    return reached if ledger.score.violation is None else reached & (ledger.score.violation == 0)


def stalled(plan: Plan, run: Run) -> Array:
    if plan.max_stall is None:
        return jnp.zeros((), bool)
    idle = run.ledger.nit - run.ledger.improved_at
    overdue, roams = idle - plan.max_stall, plan.method.roams(run.state, idle)
    if roams is False:
        return overdue >= 0
    return (overdue >= 0) & ~(roams & stalling.is_on_its_way(plan.method.population(run.state), overdue))


def done(plan: Plan, run: Run) -> Array:
    return (run.ledger.nfev >= plan.pause) | reached_target(plan, run.ledger) | stalled(plan, run)


def first_batch(plan: Plan, number: Array) -> Batch:
    """The first points of run `number`."""
    key = _generation_key(_run_key(plan, number), 0)
    points = plan.method.sample(_task(plan, jnp.int32(0)), key)
    if plan.x0 is not None:
        if len(plan.x0) > len(points):
            raise ValueError(
                f"x0 has {len(plan.x0)} points, but the first batch only {len(points)}; raise pop_size"
            )
        points = jnp.concatenate([plan.x0, points[len(plan.x0) :]])
    return Batch(plan.box.clip(points), count_up(len(points)) < plan.pause)


def first_batches(plan: Plan, numbers: Array) -> Batch:
    return jax.vmap(first_batch, in_axes=(None, 0))(plan, numbers)


def begin(plan: Plan, number: Array, batch: Batch, scores: Score) -> Run:
    """Run `number` after its first batch."""
    scores = _mark_unevaluated(batch, scores)
    ledger = Ledger.blank(batch.points[0], scores.take(0))
    ledger = ledger.record(plan.box.decode(batch.points), scores, batch.mask, plan.budget)
    slack = jnp.where(plan.relax, epsilon.first_slack(scores), 0)
    state = plan.method.init(_task(plan, ledger.nfev, slack), batch, scores)
    return Run(_run_key(plan, number), ledger, state, slack)


def ask(plan: Plan, run: Run) -> Batch:
    """The next points, inside the box and cut to the budget. A finished run's mask is empty."""
    key = _generation_key(run.key, run.ledger.nit + 1)
    task = _task(plan, run.ledger.nfev, run.first_slack)
    points, mask, notes = plan.method.ask(run.state, task, key)
    if may_restart(plan, run):
        points = jnp.where(_restarts_now(plan, run), operators.uniform_points(task, key, len(points)), points)
    mask &= (count_before(mask) < plan.pause - run.ledger.nfev) & ~done(plan, run)
    return Batch(materialise(plan.box.clip(points)), mask, notes)


def tell(plan: Plan, run: Run, batch: Batch, scores: Score) -> Run:
    """The run after a batch. An empty mask changes nothing."""
    ledger = run.ledger.record(plan.box.decode(batch.points), scores, batch.mask, plan.budget)
    task = _task(plan, ledger.nfev, run.first_slack)
    state = plan.method.tell(run.state, task, batch, scores)
    if may_restart(plan, run):
        fresh = plan.method.init(task, batch, _mark_unevaluated(batch, scores))
        state = choose(_restarts_now(plan, run), fresh, state)
    return run._replace(ledger=ledger, state=choose(ledger.nfev > run.ledger.nfev, state, run.state))


def start(evaluate: Evaluate, plan: Plan, number: Array) -> Run:
    batch = first_batch(plan, number)
    return begin(plan, number, batch, evaluate(materialise(plan.box.decode(batch.points))))


def step(evaluate: Evaluate, plan: Plan, run: Run) -> Run:
    batch = ask(plan, run)
    return tell(plan, run, batch, materialise(evaluate(plan.box.decode(batch.points))))


def _run_key(plan: Plan, number: Array) -> Array:
    """`jax.random.fold_in` of the seed and the run's number, and so independent of any other run."""
    return jax.random.key_data(jax.random.fold_in(seeds.as_key(plan.seed), number))


def _generation_key(run_key: Array, generation: Any) -> Array:
    # Threefry is a block cipher: keys that differ at all give independent streams, so no hash is needed.
    # The generation goes in the first word, since the counter is added to the second.
    return seeds.as_key(run_key + jnp.array([1, 0], jnp.uint32) * jnp.asarray(generation).astype(jnp.uint32))


def _task(plan: Plan, spent: Array, first_slack: Any = 0.0) -> Task:
    task = Task(*plan.box.search_limits(), plan.budget, spent, first_slack)
    return task._replace(slack=epsilon.slack(first_slack, task.progress))


def may_restart(plan: Plan, run: Run) -> bool:
    may_collapse = plan.box.whole is not None or run.ledger.score.violation is not None
    return may_collapse and not plan.method.restarts_itself


def _restarts_now(plan: Plan, run: Run) -> Array:
    task = _task(plan, run.ledger.nfev, run.first_slack)
    return restarts.is_due(plan.method.population(run.state), task)


def _mark_unevaluated(batch: Batch, scores: Score) -> Score:
    return choose(batch.mask, scores, ordering.failed(scores))
