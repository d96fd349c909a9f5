"""The rules that end a run."""

import jax.numpy as jnp
from jax import Array

from coa_jax.core import convergence, stalling
from coa_jax.core.ledger import Ledger
from coa_jax.core.run import Plan, Run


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


def converged(plan: Plan, run: Run) -> Array:
    if plan.tol is None:
        return jnp.zeros((), bool)
    within = plan.tol.around(run.ledger)
    return convergence.has_converged(plan.method.witnesses(run.state), run.ledger, within)


def done(plan: Plan, run: Run) -> Array:
    stopped = reached_target(plan, run.ledger) | stalled(plan, run) | converged(plan, run)
    return (run.ledger.nfev >= plan.pause) | stopped
