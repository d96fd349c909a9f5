"""The programs of the pure form: one run's first batch, one generation, or all of it."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core import outcome, search, stopping
from coa_jax.core.ledger import Ledger
from coa_jax.core.run import Plan, Run
from coa_jax.loops.compiled import loop, stages
from coa_jax.loops.polish import fused
from coa_jax.loops.polish.fused import Polisher
from coa_jax.problem.tracing import Formula
from coa_jax.runtime.status import Status, succeeded


def start(formula: Formula, data: list, plan: Plan) -> Run:
    return search.start(loop.evaluator(formula, data), plan, jnp.int32(0))


def step(formula: Formula, polisher: Polisher | None, data: list, plan: Plan, run: Run) -> tuple[Array, Run]:
    """The plan's pause and the run after a generation, and after the polish if that makes it due."""
    run = search.step(loop.evaluator(formula, data, plan if plan.method.irregular else None), plan, run)
    if polisher:
        plan, run = polisher.if_due(formula, data, plan, run)
    return plan.pause, run


def solve(
    formula: Formula, cuts: tuple[int, ...], polisher: Polisher | None, data: list, plan: Plan
) -> tuple[Ledger, Array, Array, Array, Array | None]:
    """The last ledger, the status, whether the run has succeeded and converged, and any error of noise."""

    def phase(_: int, carry: tuple[Array, Run]) -> tuple[Array, Run]:
        now, run = plan._replace(pause=carry[0]), carry[1]
        generations = plan.budget  # every generation spends an evaluation
        for stage in stages.between(cuts):
            run, generations = loop.advance(formula, stage, data, now, run, generations)
        if polisher:
            now, run = polisher.if_due(formula, data, now, run)
        return now.pause, run

    first = plan.pause, start(formula, data, plan)
    # The second phase spends what the polish left. As a loop, the search is compiled only once.
    _, run = jax.lax.fori_loop(0, 2, phase, first) if polisher else phase(0, first)
    status = outcome.status_of(plan, run, Status.RUNNING.value)
    return run.ledger, status, succeeded(status), has_converged(plan, run), run.error


def solve_front(formula: Formula, data: list, plan: Plan) -> tuple[Any, Array]:
    """The ledger with the answer of a search with several objectives, and the status."""
    (stage,) = stages.between(())
    run, _ = loop.advance(formula, stage, data, plan, start(formula, data, plan), plan.budget)
    return outcome.outcome(plan, Status.RUNNING.value, run)[:2]


def is_done(plan: Plan, run: Run) -> Array:
    return stopping.done(plan, run) & ~fused.is_ahead(plan, run)


def has_converged(plan: Plan, run: Run) -> Array:
    return outcome.outcome(plan, Status.RUNNING.value, run).converged
