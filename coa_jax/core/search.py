"""One run, one generation at a time. Every loop is made of these pure functions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core import assessment, epsilon, keys, repair, restarts, stopping
from coa_jax.core.assessment import Assessment
from coa_jax.core.front import FrontLedger
from coa_jax.core.hits import Hits
from coa_jax.core.ledger import Ledger
from coa_jax.core.repair import Tangent
from coa_jax.core.run import Plan, Run
from coa_jax.core.scaling import Scales
from coa_jax.core.score import Measurement, Score
from coa_jax.methods.parts import operators, ordering
from coa_jax.methods.parts.indexing import choose, count_before, count_up, materialise, take
from coa_jax.methods.protocol import Batch, Task
from coa_jax.problem.constraints import judged


class Evaluate(NamedTuple):
    """An objective that JAX can trace."""

    rows: Callable[..., Measurement]  # of a matrix, given the mask of those that count, and any keys
    jacobian: Callable[[Array], Array] | None = None  # of the constraints at a point, if they have one
    for_run: Callable[[Any], "Evaluate"] | None = None  # given its number, if each run has its own data

    def of(self, number: Any) -> "Evaluate":
        return self if self.for_run is None else self.for_run(number)


def first_batch(plan: Plan, number: Array) -> Batch:
    """The first points of run `number`."""
    key = keys.of_generation(keys.of_run(plan, number), 0)
    points = plan.method.sample(task_of(plan, jnp.int32(0)), key)
    if plan.x0 is None and (start := plan.box.start) is not None:
        points = points.at[0].set(jnp.where(jnp.isnan(start.centre), points[0], start.centre))
    if plan.x0 is not None:
        x0 = plan.x0 if plan.x0.ndim == 2 else jnp.asarray(plan.x0).at[number].get(mode="clip")
        if len(x0) > len(points) and not (plan.method.irregular or plan.method.several_objectives):
            raise ValueError(
                f"x0 has {len(x0)} points, but the first batch only {len(points)}; raise pop_size"
            )
        if plan.x0.ndim > 2:
            x0 = jnp.where(jnp.isnan(x0), take(points, count_up(len(x0)) % len(points)), x0)
        points = jnp.concatenate([x0, points[len(x0) :]])
    limit = plan.pause if plan.noisy is None else plan.budget - assessment.reserve(plan.budget)
    return Batch(plan.box.clip(points), count_up(len(points)) < limit)


def first_batches(plan: Plan, numbers: Array) -> Batch:
    return jax.vmap(first_batch, in_axes=(None, 0))(plan, numbers)


def begin(plan: Plan, number: Array, batch: Batch, found: Measurement) -> Run:
    """Run `number` after its first batch."""
    found = found._replace(**_mark_unevaluated(batch, found.score)._asdict())
    scales = None if found.inequalities is None else Scales.of(found, batch.mask)
    strict, found = judge(scales, found)
    points = plan.box.decode(batch.points)
    ledger = _blank_ledger(plan, points[0], strict.take(0))
    if plan.noisy is None:
        ledger = ledger.record(points, strict, batch.mask, plan.budget)
    else:
        ledger = assessment.first_entry(ledger, points, strict, batch.mask, plan.budget)
    slack = jnp.where(plan.relax, epsilon.first_slack(found.score), 0)
    task, tangent = task_of(plan, ledger.nfev, slack), None
    if scales is not None and not plan.method.reads_constraints and task.dim <= repair.MOST_DIM:
        tangent = Tangent.first(task, points, batch.mask, found)
    state = plan.method.init(task, batch, _for_method(plan, found))
    run = Run(keys.of_run(plan, number), ledger, state, slack, scales, tangent)
    if plan.noisy is not None:
        run = with_assessment_if_due(plan, run._replace(assessment=Assessment.blank(ledger)))
    if plan.targets is not None:
        run = run._replace(hits=Hits.blank(plan.targets).record(plan.targets, strict, batch.mask, 0))
    return run if plan.numbered is None else run._replace(number=number)


def ask(plan: Plan, run: Run, probing: bool = True) -> Batch:
    """The next points, inside the box and cut to the budget. A finished run's mask is empty.

    With `probing`, a run that repairs its points has D more rows, for the differences of its constraints.
    """
    key = keys.of_generation(run.key, run.ledger.nit + 1)
    task = task_of(plan, run.ledger.nfev, run.first_slack)
    points, mask, notes = plan.method.ask(run.state, task, key)
    if run.tangent is not None and run.scales is not None:
        points = run.tangent.repair(plan.box, task, plan.box.clip(points), len(run.scales.inequalities))
    if may_restart(plan, run):
        points = jnp.where(_restarts_now(plan, run), operators.uniform_points(task, key, len(points)), points)
    if run.tangent is not None and probing:
        points, mask = map(jnp.concatenate, zip((points, mask), run.tangent.probes(task)[:2], strict=True))
    if run.assessment is not None:
        points, mask = run.assessment.ask(run.ledger, points, mask, plan.budget)
    mask &= (count_before(mask) < plan.pause - run.ledger.nfev) & ~stopping.done(plan, run)
    return Batch(materialise(plan.box.clip(points)), mask, notes)


def tell(plan: Plan, run: Run, batch: Batch, found: Measurement, probing: bool = True) -> Run:
    """The run after a batch. An empty mask changes nothing."""
    strict, found = judge(run.scales, found)
    points, tangent = plan.box.decode(batch.points), run.tangent
    if run.assessment is None:
        assessed, ledger = None, run.ledger.record(points, strict, batch.mask, plan.budget)
    else:
        assessed, ledger = run.assessment.tell(run.ledger, strict, batch.mask, plan.budget)
        batch = batch._replace(mask=batch.mask & ~run.assessment.is_under_way(run.ledger))
    searched = ledger.nfev > run.ledger.nfev if assessed is None else batch.mask.any()
    if run.hits is not None:
        run = run._replace(hits=run.hits.record(plan.targets, strict, batch.mask, run.ledger.nfev))
    task = task_of(plan, ledger.nfev, run.first_slack)
    if tangent is not None:
        if probing:
            own, probes = slice(-task.dim), slice(-task.dim, None)
            tangent = tangent.probed(task, points[probes], batch.mask[probes], found.take(probes))
            batch = Batch(batch.points[own], batch.mask[own], batch.notes)
            points, found = points[own], found.take(own)
        tangent = tangent.moved(task, points, batch.mask, found)
    state = plan.method.tell(run.state, task, batch, _for_method(plan, found))
    if may_restart(plan, run):
        fresh = plan.method.init(task, batch, _mark_unevaluated(batch, found.score))
        state = choose(_restarts_now(plan, run), fresh, state)
    run = run._replace(ledger=ledger, state=choose(searched, state, run.state), tangent=tangent)
    return with_assessment_if_due(plan, run._replace(assessment=assessed))


def with_assessment_if_due(plan: Plan, run: Run) -> Run:
    if run.assessment is None:
        return run

    def recommend() -> Array:
        points = plan.method.recommendations(run.state, task_of(plan, run.ledger.nfev, run.first_slack))
        return plan.box.decode(plan.box.clip(points))

    would_stop = jnp.stack(stopping.rules(plan, run)).any()
    return run._replace(assessment=run.assessment.scheduled(run.ledger, plan.budget, would_stop, recommend))


def start(evaluate: Evaluate, plan: Plan, number: Array) -> Run:
    batch, evaluate = first_batch(plan, number), evaluate.of(number)
    points, noise = materialise(plan.box.decode(batch.points)), keys.of_first_batch(plan, number, batch)
    return begin(plan, number, batch, evaluate.rows(points, batch.mask, *noise))


def step(evaluate: Evaluate, plan: Plan, run: Run) -> Run:
    evaluate = evaluate.of(run.number)
    probing = evaluate.jacobian is None
    batch = ask(plan, run, probing)
    points, noise = plan.box.decode(batch.points), keys.of_batch(plan, run, batch)
    found = materialise(evaluate.rows(points, batch.mask, *noise))
    run = tell(plan, run, batch, found, probing)
    if run.tangent is None or run.scales is None or evaluate.jacobian is None:
        return run
    exact = evaluate.jacobian(run.tangent.anchor) / run.scales.spreads[:, None]
    return run._replace(tangent=run.tangent._replace(jacobian=jnp.where(jnp.isfinite(exact), exact, 0)))


def judge(scales: Scales | None, found: Measurement) -> tuple[Score, Measurement]:
    """What the ledger is told, and what a method is."""
    if scales is None:
        return found.score, found
    return judged(found, scales.tolerances, jnp), scales.scaled(found)


def _blank_ledger(plan: Plan, point: Array, score: Score) -> Any:
    method: Any = plan.method
    if method.several_objectives:
        return FrontLedger.blank(point, score, method.front_size)
    return Ledger.blank(point, score)


def _for_method(plan: Plan, found: Measurement) -> Any:
    return found if plan.method.reads_constraints else found.score


def task_of(plan: Plan, spent: Array, first_slack: Any = 0.0) -> Task:
    box = plan.box
    limits = None if box.start is None else box.search_limits()
    task = Task(*box.first.search_limits(), plan.budget, spent, first_slack, box.whole, limits)
    return task._replace(slack=epsilon.slack(first_slack, task.progress))


def may_restart(plan: Plan, run: Run) -> bool:
    may_collapse = plan.box.whole is not None or run.ledger.score.violation is not None
    return may_collapse and not plan.method.restarts_itself


def _restarts_now(plan: Plan, run: Run) -> Array:
    task = task_of(plan, run.ledger.nfev, run.first_slack)
    return restarts.is_due(plan.method.population(run.state), task)


def _mark_unevaluated(batch: Batch, scores: Score) -> Score:
    if scores.value.ndim > 1:
        return jax.vmap(choose)(batch.mask, scores, ordering.failed(scores))
    return choose(batch.mask, scores, ordering.failed(scores))
