"""Polishing by SQP, which keeps to constraints: on exact derivatives if there are any, or on differences."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from coa_jax.core import search
from coa_jax.core.run import Plan, Run
from coa_jax.core.scaling import Scales
from coa_jax.core.score import Measurement
from coa_jax.loops.planning import Setup
from coa_jax.loops.polish.incumbent import Incumbent, is_worthwhile
from coa_jax.methods.parts import ordering
from coa_jax.methods.parts.indexing import choose, count_before, count_up, take
from coa_jax.methods.protocol import Batch
from coa_jax.methods.sqp import descent
from coa_jax.problem.tracing import Formula
from coa_jax.runtime.compiling.builds import Program


class Polish(NamedTuple):
    incumbent: Incumbent
    descent: descent.Descent
    scales: Scales | None
    done: Array


def _start(plan: Plan, run: Run) -> Polish:
    ledger, scales = run.ledger, run.scales
    like = Measurement(*ledger.score, *(scales[:2] if scales else ()))
    incumbent = Incumbent(ledger.x, ledger.score, jnp.int32(0))
    return Polish(incumbent, descent.start(ledger.x, like), scales, ~is_worthwhile(plan, run))


def _ask(plan: Plan, allowance: Array, polish: Polish) -> Batch:
    points, mask, _ = descent.ask(polish.descent, search.task_of(plan, plan.budget))
    affordable = count_before(mask) < allowance - polish.incumbent.count
    return Batch(plan.box.clip(points), mask & affordable & ~polish.done)


def _tell(plan: Plan, polish: Polish, batch: Batch, found: Measurement, exact: Array | None = None) -> Polish:
    strict, scaled = search.judge(polish.scales, found)
    row, (x, score, count) = ordering.best(strict, batch.mask), polish.incumbent
    x, score = choose(
        ordering.better(strict.take(row), score), (take(batch.points, row), strict.take(row)), (x, score)
    )
    after = descent.tell(polish.descent, search.task_of(plan, plan.budget), batch, scaled, exact)
    incumbent = Incumbent(x, score, count + batch.mask.sum(dtype=jnp.int32))
    return choose(
        batch.mask.any(),
        Polish(incumbent, after, polish.scales, after.done),
        polish._replace(done=jnp.ones((), bool)),
    )


def _step(
    differentiable: bool, formula: Formula, data: list, plan: Plan, allowance: Array, polish: Polish
) -> Polish:
    batch = _ask(plan, allowance, polish)
    if not (differentiable and (scales := polish.scales)):
        return _tell(plan, polish, batch, jax.vmap(partial(formula, data))(batch.points))

    def outputs(x: Array) -> tuple[Array, Measurement]:
        found = formula(data, x)
        return jnp.append(found.value, found.constraints / scales.spreads), found

    # One evaluation with its derivatives stands for a whole batch of differences.
    exact, found = jax.jacrev(outputs, has_aux=True)(batch.points[0])
    rows = len(batch.mask)
    found = jax.tree.map(lambda field: jnp.broadcast_to(field, (rows, *field.shape)), found)
    return _tell(plan, polish, batch._replace(mask=(count_up(rows) == 0) & batch.mask.any()), found, exact)


@jax.jit
def start_all(plan: Plan, runs: Run) -> Polish:
    return jax.vmap(partial(_start, plan))(runs)


def advance_all(
    differentiable: bool,
    formula: Formula,
    data: list,
    plan: Plan,
    allowance: Array,
    polishes: Polish,
    steps: Array,
) -> tuple[Polish, Array]:
    """At most `steps` more batches per run, and whether all are done."""
    step = jax.vmap(partial(_step, differentiable, formula, data, plan, allowance))
    polishes, _ = jax.lax.while_loop(
        lambda carry: (carry[1] > 0) & ~carry[0].done.all(),
        lambda carry: (step(carry[0]), carry[1] - 1),
        (polishes, steps),
    )
    return polishes, polishes.done.all()


_start_one, _ask_one, _tell_one = Program(_start), Program(_ask), Program(_tell)


def begin_on_host(setup: Setup, run: Run) -> tuple[Polish, Batch]:
    """A polish in NumPy, and its first batch. It is over when a batch's mask is empty."""
    return _with_batch(setup, _start_one, run)


def tell_on_host(setup: Setup, polish: Polish, batch: Batch, found: Measurement) -> tuple[Polish, Batch]:
    """`found` has only the rows that count."""
    rows = np.maximum(np.cumsum(batch.mask) - 1, 0)
    return _with_batch(setup, _tell_one, polish, batch, jax.tree.map(lambda field: field[rows], found))


def _with_batch(setup: Setup, program: Program, *arguments: Any) -> tuple[Polish, Batch]:
    with setup.scope():
        polish = jax.device_get(program(setup.plan, *arguments))
        return polish, jax.device_get(_ask_one(setup.plan, np.int32(setup.polish_evals), polish))


def refine_all(
    evaluate: Callable[[np.ndarray, int], Measurement], setup: Setup, runs: Run, incumbents: list[Incumbent]
) -> None:
    """On the host. Each of the `incumbents` is up to date after every batch."""
    for run in range(len(incumbents)):
        polish, batch = begin_on_host(setup, jax.tree.map(lambda leaf, run=run: leaf[run], runs))
        while batch.mask.any():
            polish, batch = tell_on_host(
                setup, polish, batch, evaluate(np.asarray(batch.points)[batch.mask], run)
            )
            incumbents[run] = polish.incumbent
