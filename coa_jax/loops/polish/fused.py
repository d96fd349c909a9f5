"""The whole polish of one run, inside the caller's program.

A plan that pauses short of its budget has its polish ahead, and the polish lifts the pause.
"""

from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core import stopping
from coa_jax.core.run import Plan, Run
from coa_jax.loops.polish import gradient, sqp
from coa_jax.loops.polish.incumbent import credit
from coa_jax.methods.parts.indexing import when
from coa_jax.problem.tracing import Formula


class Polisher(NamedTuple):
    derivative: Hashable | None  # as from `gradient.derivative_key`

    @classmethod
    def of(cls, formula: Formula, data: list, plan: Plan) -> "Polisher":
        return cls(gradient.derivative_key(formula, data, plan.box.low))

    def if_due(self, formula: Formula, data: list, plan: Plan, run: Run) -> tuple[Plan, Run]:
        """Polish a run whose search has paused or stopped."""
        due = is_ahead(plan, run) & stopping.done(plan, run)
        # Under `vmap` the other runs come along, and with no allowance they hold nobody up.
        allowance = jnp.where(due, plan.budget - plan.pause, 0)
        ledger = when(due, lambda: self._polished(formula, data, plan, allowance, run).ledger, run.ledger)
        return plan._replace(pause=plan.pause + allowance), run._replace(ledger=ledger)

    def _polished(self, formula: Formula, data: list, plan: Plan, allowance: Array, run: Run) -> Run:
        start: Any
        advance: Any
        if self.derivative and not run.scales:
            start, advance = gradient.start_all, gradient.advance_all
        else:  # SciPy's L-BFGS-B, which `minimize` takes for want of a gradient, cannot be compiled
            start, advance = sqp.start_all, partial(sqp.advance_all, bool(self.derivative))
        runs = jax.tree.map(lambda leaf: leaf[None], run)
        descents, _ = advance(formula, data, plan, allowance, start(plan, runs), allowance)
        return jax.tree.map(lambda leaf: leaf[0], credit(plan, runs, descents.incumbent))


def is_ahead(plan: Plan, run: Run) -> Array:
    return (plan.pause < plan.budget) & ~stopping.is_final(plan, run.ledger)
