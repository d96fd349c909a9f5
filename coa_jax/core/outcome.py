"""What there is to report about a run, as arrays of a fixed shape."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core import convergence, front_outcome, search, stopping
from coa_jax.core.assessment import SIGNIFICANT
from coa_jax.core.front import FrontLedger
from coa_jax.core.ledger import Ledger
from coa_jax.core.run import Plan, Run
from coa_jax.core.score import Score
from coa_jax.methods.parts.indexing import count_up
from coa_jax.runtime.status import Status, succeeded

_USUAL_TOL = convergence.Tolerance(1e-6)
_QUIET_GENERATIONS = 30


def status_of(plan: Plan, run: Run, stop: Any) -> Array:
    """`stop` is the status of a run that its own rules have not ended."""
    ledger, status = run.ledger, jnp.asarray(stop, jnp.int32)
    met = stopping.binding_rules(plan, run)
    for happened, ending in [
        (met.stalled, Status.STALL),
        (ledger.nfev >= plan.budget, Status.BUDGET),
        (met.converged, Status.CONVERGED),
        (met.reached_target, Status.TARGET),
    ]:
        status = jnp.where(happened, ending.value, status)
    # A run that ended in good order has still failed if it has nothing to show.
    value, violation = ledger.score
    verdict = jnp.where(jnp.isfinite(value), status, Status.NOT_FINITE.value)
    if violation is not None:
        infeasible = (violation > 0) & (jnp.isfinite(value) | _was_skipped(ledger.score))
        verdict = jnp.where(infeasible, Status.INFEASIBLE.value, verdict)
    status = jnp.where(succeeded(status), verdict, status)
    if plan.box.start is None:
        return status
    ran_off = plan.box.is_beyond_the_horizon(ledger.x) & succeeded(status) & (status != Status.TARGET.value)
    return jnp.where(ran_off | stopping.diverged(plan, ledger), Status.UNBOUNDED.value, status)


class Outcome(NamedTuple):
    ledger: Ledger
    status: Any
    members: Any  # a flag for each row of the population that counts; the others are NaN
    population: Any  # in the method's own order
    energies: Any
    violations: Any
    tolerances: Any  # of the equalities
    converged: Any
    late_gain: Any  # as in `convergence.late_gain`, and 0 if it is within the tolerance
    spent_by_engine: Any
    hits: Any = None
    error: Any = None  # under noise, the standard error of the best value

    def tolerances_of(self, run: int) -> Any:
        return None if self.tolerances is None else self.tolerances[run]

    def first_value(self, run: int) -> Any:
        """The best of a run's first batch, as an array that is empty before it. For a batch in NumPy."""
        return self.ledger.history_values[run][self.ledger.history_counts[run, :, 1] > 0][:1]


def outcome(plan: Plan, stop: Any, run: Run) -> Outcome:
    if isinstance(run.ledger, FrontLedger):
        return _of_front(plan, stop, run, run.ledger)
    points, scores, size = plan.method.population(run.state)
    live = (count_up(len(points)) < size) & _were_evaluated(plan, run, scores)
    within = (plan.tol or _USUAL_TOL).around(run.ledger)
    converged = convergence.has_converged(plan.method.witnesses(run.state), run.ledger, within)
    gain, generations = convergence.late_gain(run.ledger)
    if plan.tol is None:  # a method may have started afresh since it converged
        converged |= (gain <= within) & (generations >= _QUIET_GENERATIONS) & (run.ledger.improved_at > 0)
    if (last := run.assessment) is not None:
        converged = convergence.is_steady(run.ledger, within - SIGNIFICANT * last.error)
        within = jnp.maximum(within, 3 * SIGNIFICANT * last.error)  # the earlier mean had fewer draws
        gain = jnp.where(last.earlier_end > run.ledger.nfev // 3 * 2, gain, 0)  # or it is no late one
    if run.ledger.score.violation is not None:
        converged &= run.ledger.score.violation == 0
    return Outcome(
        ledger=run.ledger,
        status=status_of(plan, run, stop),
        members=live,
        population=jnp.where(live[:, None], plan.box.decode(points), jnp.nan),
        energies=jnp.where(live, scores.value, jnp.nan),
        violations=scores.violation,
        tolerances=run.scales and run.scales.tolerances,
        converged=converged,
        late_gain=jnp.where(gain > within, gain, 0),
        spent_by_engine=plan.method.spent_by_engine(run.state),
        hits=run.hits,
        error=run.error,
    )


def _of_front(plan: Plan, stop: Any, run: Run, ledger: Any) -> Outcome:
    """Its ledger holds the answer. It has no population, and is not said to converge."""
    method: Any = plan.method
    known = {
        "ledger": front_outcome.answer(ledger, plan.box, method.front_size),
        "status": status_of(
            plan, run._replace(ledger=ledger._replace(score=front_outcome.as_one_score(ledger))), stop
        ),
        "tolerances": run.scales and run.scales.tolerances,
    }
    return Outcome._make(map(known.get, Outcome._fields))


def _were_evaluated(plan: Plan, run: Run, scores: Score) -> Array:
    """The members whose points the objective has certainly seen.

    A method that starts from a cut batch holds the other rows with a value of NaN. Where that may have
    happened, they cannot be told from members that failed.
    """
    first_rows = len(jax.eval_shape(search.first_batch, plan, jnp.int32(0)).points)
    doubtful = (jnp.minimum(run.ledger.nfev, plan.pause) < first_rows) | search.may_restart(plan, run)
    doubtful |= plan.method.irregular  # between two episodes
    return ~(doubtful & jnp.isnan(scores.value)) & ~_was_skipped(scores)


def _was_skipped(score: Score) -> Array:
    """Whether `keep_feasible` kept the objective from a point. Any other NaN has an infinite violation."""
    if score.violation is None:
        return jnp.zeros(score.value.shape, bool)
    return jnp.isnan(score.value) & jnp.isfinite(score.violation)


def outcomes(plan: Plan, stop: Any, runs: Run) -> Outcome:
    return jax.vmap(partial(outcome, plan, stop))(runs)
