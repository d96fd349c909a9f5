"""The rules that end a run."""

import functools
import operator
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.core import convergence, stalling
from coa_jax.core.assessment import SIGNIFICANT, Assessment
from coa_jax.core.ledger import Ledger
from coa_jax.core.run import Plan, Run


class Rules(NamedTuple):
    """Whether each is met."""

    reached_target: Array
    stalled: Array
    converged: Array


def rules(plan: Plan, run: Run) -> Rules:
    """Under noise, only an assessment that has just ended can meet one."""
    if run.assessment is None:
        return Rules(_reached_target(plan, run.ledger), _stalled(plan, run), _converged(plan, run))
    met = _under_noise(plan, run, run.assessment)
    return Rules(*(rule & run.assessment.has_just_ended(run.ledger) for rule in met))


def binding_rules(plan: Plan, run: Run) -> Rules:
    """Those that end the run. Under noise, the assessment must have been a thorough one."""
    met = rules(plan, run)
    return met if run.assessment is None else Rules(*(rule & run.assessment.thorough for rule in met))


def diverged(plan: Plan, ledger: Ledger) -> Array:
    """Whether a search without a box has run off, and its value too. A variable may also merely drift."""
    if plan.box.start is None:
        return jnp.zeros((), bool)
    value, history = ledger.score.value, ledger.history_values
    greatest = jnp.where(jnp.isfinite(history), history, value).max()
    plunged = plan.box.is_beyond_the_horizon(ledger.x) & (value < -2 * abs(greatest))
    return _is_feasible(ledger) & (plunged | (value == -jnp.inf))


def is_final(plan: Plan, ledger: Ledger) -> Array:
    """Whether the run has ended in a way that leaves nothing to polish."""
    return _reached_target(plan, ledger) | diverged(plan, ledger)


def done(plan: Plan, run: Run) -> Array:
    stopped = functools.reduce(operator.or_, binding_rules(plan, run), diverged(plan, run.ledger))
    return (run.ledger.nfev >= plan.pause) | stopped


def _reached_target(plan: Plan, ledger: Ledger, margin: Array | float = 0) -> Array:
    if plan.target is None:
        return jnp.zeros((), bool)
    return (ledger.score.value + margin <= plan.target) & _is_feasible(ledger)


def _is_feasible(ledger: Ledger) -> Array | bool:
    return ledger.score.violation is None or ledger.score.violation == 0


def _stalled(plan: Plan, run: Run) -> Array:
    if plan.max_stall is None:
        return jnp.zeros((), bool)
    idle = run.ledger.nit - run.ledger.improved_at
    overdue, roams = idle - plan.max_stall, plan.method.roams(run.state, idle)
    if roams is False:
        return overdue >= 0
    return (overdue >= 0) & ~(roams & stalling.is_on_its_way(plan.method.population(run.state), overdue))


def _converged(plan: Plan, run: Run) -> Array:
    if plan.tol is None:
        return jnp.zeros((), bool)
    within = plan.tol.around(run.ledger)
    return convergence.has_converged(plan.method.witnesses(run.state), run.ledger, within)


def _under_noise(plan: Plan, run: Run, assessment: Assessment) -> Rules:
    ledger, doubt, no = run.ledger, SIGNIFICANT * assessment.error, jnp.zeros((), bool)
    return Rules(
        _reached_target(plan, ledger, jnp.where(assessment.thorough, doubt, 0)),
        no if plan.max_stall is None else ledger.nit - ledger.improved_at >= plan.max_stall,
        no
        if plan.tol is None
        else convergence.is_steady(ledger, plan.tol.around(ledger) - doubt) & _is_feasible(ledger),
    )
