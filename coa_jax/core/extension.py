"""Giving a run a larger budget than it was begun with."""

from functools import partial

import jax

from coa_jax.core import search
from coa_jax.core.run import Plan, Run


def extend(plan: Plan, run: Run) -> Run:
    """A run of a smaller budget, made ready to go on under `plan`. It costs no evaluation."""
    task = search.task_of(plan, run.ledger.nfev, run.first_slack)
    run = run._replace(ledger=run.ledger.respaced(plan.budget), state=plan.method.extended(run.state, task))
    return search.with_assessment_if_due(plan, run)


@jax.jit
def extend_all(plan: Plan, runs: Run) -> Run:
    return jax.vmap(partial(extend, plan))(runs)
