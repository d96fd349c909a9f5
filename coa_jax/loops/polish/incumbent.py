"""What a polish reports, and which runs deserve one."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from coa_jax.core import stopping
from coa_jax.core.ledger import Ledger
from coa_jax.core.run import Plan, Run
from coa_jax.core.score import Score


class Incumbent(NamedTuple):
    """The best point that a polish has seen, and what it spent."""

    x: Any
    score: Score
    count: Any


def untouched(ledger: Ledger) -> list[Incumbent]:
    """For each run, a polish that has not begun."""
    x, score = jax.device_get((ledger.x, ledger.score))
    return [Incumbent(x[i], score.take(i), np.int32(0)) for i in range(len(x))]


def stack(incumbents: list[Incumbent]) -> Incumbent:
    return jax.tree.map(lambda *fields: np.stack(fields), *incumbents)


def is_worthwhile(plan: Plan, run: Run) -> Array:
    score, short = run.ledger.score, ~stopping.is_final(plan, run.ledger)
    if run.scales is not None:  # SQP can also start outside the constraints
        return short & jnp.isfinite(score.violation)
    usable = jnp.isfinite(score.value) & short
    return usable if score.violation is None else usable & (score.violation == 0)


@jax.jit
def are_worthwhile(plan: Plan, runs: Run) -> Array:
    return jax.vmap(partial(is_worthwhile, plan))(runs)


@jax.jit
def credit(plan: Plan, runs: Run, incumbents: Incumbent) -> Run:
    """The runs with their polish entered."""

    def enter(run: Run, incumbent: Incumbent) -> Run:
        return run._replace(
            ledger=run.ledger.credit(incumbent.x, incumbent.score, incumbent.count, plan.budget)
        )

    return jax.vmap(enter)(runs, incumbents)
