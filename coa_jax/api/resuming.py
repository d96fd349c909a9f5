"""Taking up a search from its checkpoint, but never one that another objective made."""

import dataclasses
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from coa_jax.api import identity
from coa_jax.core.outcome import Outcome
from coa_jax.loops.driver import Driver
from coa_jax.loops.planning import Setup
from coa_jax.problem.constraints import judged
from coa_jax.problem.objective import Objective
from coa_jax.problem.placement import Placement, needs_x64
from coa_jax.runtime import rounding
from coa_jax.runtime.saving import fingerprint, storage
from coa_jax.runtime.saving.checkpoint import Checkpoint, Fingerprint
from coa_jax.runtime.saving.storage import Arrays
from coa_jax.runtime.status import Status

_FEW_FAILURES = 100
_MOST_CHECKED = 100  # runs
_DRAWS = 12


class Setups(NamedTuple):
    now: Setup
    earlier: Setup | None = None  # that of the stored search, if this call raises its budget


def plan(store: Checkpoint | None, make_setup: Callable[..., Setup]) -> Setups:
    """`make_setup` gives this call's setup, and takes another `max_evals` or `method`."""
    setup = make_setup()
    if store is None or store.max_evals is None:
        return Setups(setup)
    budget, budgets = int(setup.plan.budget), store.notes.get("budgets", [store.max_evals])
    if budget < store.max_evals:
        raise ValueError(
            f"cannot resume from {store.path}: it belongs to a call with other max_evals "
            f"({store.max_evals} there, {budget} here), and a budget can only be raised. "
            "The file is left as it is; coa.load reads it, and another path starts afresh"
        )
    if budget == budgets[0]:
        return Setups(setup)
    method = make_setup(max_evals=budgets[0]).plan.method  # its arrays keep the sizes that they began with

    def under(budgets: list[int]) -> Setup:
        setup = make_setup(max_evals=budgets[-1], method=method)
        added = budgets[-1] - [0, *budgets][-2]
        return dataclasses.replace(setup, polish_evals=min(setup.polish_evals, added))

    if budget == store.max_evals:
        return Setups(under(budgets))
    store.notes["budgets"] = [*budgets, budget]
    return Setups(under([*budgets, budget]), under(budgets))


def about(setup: Setup, placement: Placement) -> dict:
    """What `load` needs until there is a result."""
    return {"layout": setup.layout.storable().to_json(), "loop": placement.loop}


def claim(store: Checkpoint, objective: Objective, setups: Setups, placement: Placement) -> Arrays:
    def take_fingerprint() -> Fingerprint:
        parts = {"code": fingerprint.of(*objective.call.functions)}
        if placement.traced:  # this also shows what was read from files
            parts["program"] = placement.traced.checksum()
        return parts

    store.about = about(setups.now, placement)
    earlier = identity.of_call(objective, setups.earlier) if setups.earlier else None
    return store.claim(identity.of_call(objective, setups.now), take_fingerprint, earlier)


def as_it_began(saved: Arrays, placement: Placement) -> Placement:
    """A search of version 1 knew only the largest violation of each point, and goes on that way."""
    if (
        placement.traced
        and "runs/ledger/score/violation" in saved
        and not storage.holds(saved, "runs/scales")
    ):
        with jax.enable_x64(needs_x64(placement.dtype)):
            return placement._replace(traced=placement.traced.with_largest_violation_only())
    return placement


def resume(
    store: Checkpoint, saved: Arrays, driver: Driver, placement: Placement, sign: Any, earlier: Setup | None
) -> None:
    if earlier:
        driver.extend(saved, earlier)
    else:
        driver.restore(saved)
    outcome = driver.outcome(Status.RUNNING)
    spent = int(outcome.ledger.nfev.sum()) if outcome else 0
    if outcome and spent and _calls_for_a_new_start(outcome, bool(store.edited)):
        print(f"coa: no evaluation in {store.path} gave a value; starting again", file=sys.stderr)
        driver.restore({})
        return
    # A file with no fingerprint gives no cause to spend a call on the host, unless a trace made it.
    involves_a_trace = placement.traced is not None or not storage.holds(saved, "batch")
    if outcome and (involves_a_trace if store.edited is None else store.edited):
        _check_stored_values(store, driver, outcome, sign)
    raised = f", with max_evals raised from {int(earlier.plan.budget):,}" if earlier else ""
    print(f"coa: resuming from {store.path} after {spent:,} evaluations{raised}", file=sys.stderr)
    if outcome and store.edited and (outcome.status != Status.RUNNING).all():
        print(
            "coa: the objective was edited, but that search has ended; use another path for a new one",
            file=sys.stderr,
        )


def _calls_for_a_new_start(outcome: Outcome, edited: bool) -> bool:
    """After nothing but NaN the objective has presumably been mended, unless a long hunt is under way."""
    hunting = outcome.ledger.nfev.sum() > _FEW_FAILURES and (outcome.status == Status.RUNNING).any()
    return bool(np.isnan(outcome.ledger.score.value).all() and (edited or not hunting))


def _check_stored_values(store: Checkpoint, driver: Driver, outcome: Outcome, sign: Any) -> None:
    """A mended bug leaves the values that were found as they are; another function does not."""
    ledger: Any = outcome.ledger
    if ledger.x.ndim == 3:
        _check_fronts(store, driver, sign, outcome)
        return
    runs = [
        run for run in np.argsort(ledger.score.value)[:_MOST_CHECKED] if np.isfinite(ledger.score.value[run])
    ]
    if outcome.error is not None:
        for run in runs[:1]:
            _check_mean(store, driver, sign, outcome, int(run))
        return
    for run in runs:
        check = partial(_check, store, driver, sign, outcome, int(run))
        check(ledger.x[run], [part[run] for part in ledger.score if part is not None])
        # Functions that differ by a factor can agree at their minimum, and do at 0. In version 1, COA+
        # also stored a 0 for each row of its last batch that was not evaluated.
        energies = outcome.energies[run]
        members = np.flatnonzero(np.isfinite(energies) & (energies != 0))
        if run == runs[0] and len(members):
            check(outcome.population[run, members[-1]], [energies[members[-1]]])


def _check_fronts(store: Checkpoint, driver: Driver, sign: Any, outcome: Outcome) -> None:
    """The first and the middle point of each stand for the rest."""
    x, values = np.asarray(outcome.ledger.x), outcome.ledger.score.value
    for run, count in enumerate((~np.isnan(x[:_MOST_CHECKED, :, 0])).sum(axis=1)):
        for row in sorted({0, count // 2}) if count else ():
            _check(store, driver, sign, outcome, run, x[run, row], list(values[run, row]))


def _check_mean(store: Checkpoint, driver: Driver, sign: int, outcome: Outcome, run: int) -> None:
    """The margin is wide, since a false refusal would cost the search."""
    points, stored = np.tile(outcome.ledger.x[run], (_DRAWS, 1)), outcome.ledger.score.value[run]
    keys = [] if driver.setup.plan.keyed is None else [np.arange(2 * _DRAWS, dtype=np.uint32).reshape(-1, 2)]
    fresh = driver.evaluate(points, run, *keys).value
    if len(fresh := fresh[np.isfinite(fresh)]) > _DRAWS // 2:
        mean, margin = fresh.mean(), 10 * outcome.error[run] + 3 * np.ptp(fresh)
        scale = rounding.typical(outcome.first_value(run))
        if abs(mean - stored) > margin and not rounding.agree(
            mean, stored, float(np.finfo(np.float32).eps), scale
        ):
            raise store.other_objective([sign * stored], [sign * mean])


def _check(
    store: Checkpoint, driver: Driver, sign: Any, outcome: Outcome, run: int, x: np.ndarray, stored: list
) -> None:
    fresh, scale = [], rounding.typical(outcome.first_value(run))

    def sample(point: np.ndarray) -> np.ndarray:
        score = judged(driver.evaluate(point[None], run), outcome.tolerances_of(run), np)
        fresh.append(np.hstack([part[0] for part in score if part is not None]))
        return np.array(fresh[-1][: len(stored)], float)

    # The host may have had the value in float32, whatever the search's precision.
    with np.errstate(over="ignore"):
        eps = float(np.finfo(np.float32 if np.float32(stored[0]) == stored[0] else x.dtype).eps)
    samples = (partial(sample, point) for point in driver.setup.plan.box.around(x, eps))
    if not rounding.is_reproduced(np.array(stored, float), samples, eps, scale):
        if outcome.ledger.x.ndim == 3:  # the value that differs most
            worst = np.argmax(abs(fresh[0][: len(stored)] - stored))
            raise store.other_objective(
                *([(sign * np.array(row[: len(stored)]))[worst]] for row in (stored, fresh[0]))
            )
        there, here = ([sign * score[0], *score[1 : len(stored)]] for score in (stored, fresh[0]))
        raise store.other_objective(there, here)
