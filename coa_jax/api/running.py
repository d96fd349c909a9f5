"""Carrying a checked call of `minimize` to its end, on the loop that its objective allows."""

import contextlib
import dataclasses
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coa_jax.api import advice, result_file, resuming
from coa_jax.api.front import views
from coa_jax.api.front.assembly import make_front
from coa_jax.api.front.result import ParetoResult
from coa_jax.api.result import Result, make_result
from coa_jax.core.outcome import Outcome
from coa_jax.loops.compiled.audit import Audit
from coa_jax.loops.compiled.driver import CompiledDriver
from coa_jax.loops.driver import Driver
from coa_jax.loops.host.driver import HostDriver
from coa_jax.loops.planning import Setup
from coa_jax.problem.directions import signs_of
from coa_jax.problem.objective import Objective
from coa_jax.problem.placement import Placement, has_changed, refuse_to_compile
from coa_jax.runtime.cluster import Share
from coa_jax.runtime.progress import ProgressBar
from coa_jax.runtime.saving.checkpoint import Checkpoint
from coa_jax.runtime.saving.storage import RESULT, Arrays
from coa_jax.runtime.status import Status
from coa_jax.runtime.watch import Watch


class Controls(NamedTuple):
    """The options that change no bit of a search, only where it runs and who hears of it."""

    share: Share
    workers: Any
    store: Checkpoint | None
    callback: Callable[[Result], Any] | None
    deadline: float
    progress: bool


def run(
    objective: Objective, setups: resuming.Setups, placement: Placement, insist: bool, controls: Controls
) -> Result:
    """With `insist`, a trace that proves false is an error. Otherwise the host searches again."""
    store, setup = controls.store, setups.now
    if store and "host" in store.notes and not insist:
        placement = Placement(placement.dtype, reason=store.notes["host"])
    saved = resuming.claim(store, objective, setups, placement) if store else {}
    outcome, stop, report = _search(
        objective, setups, resuming.as_it_began(saved, placement), controls, saved
    )
    fault, unchecked = "", outcome
    with contextlib.suppress(KeyboardInterrupt):  # the search is worth more than its check
        fault, outcome = _check(objective, setup, placement, outcome, controls)
    if fault:
        placement = refuse_to_compile(
            objective, f"at the compiled search's answer, {fault}", placement.dtype, insist
        )
        if store:
            store.notes["host"] = placement.reason
            store.about = resuming.about(setup, placement)
            store.save({}, last=False)
        if stop == Status.INTERRUPTED:
            raise KeyboardInterrupt  # there is nothing true to return
        print(f"coa: {placement.reason}; searching again on the host", file=sys.stderr)
        outcome, _, report = _search(objective, setups, placement, controls, {})
    elif store and not np.array_equal(outcome.ledger.x, unchecked.ledger.x, equal_nan=True):
        _save(store, store.state, lambda: report(outcome), last=True)
    with setup.scope():
        return controls.share.pool(outcome, report)


def _check(
    objective: Objective, setup: Setup, placement: Placement, outcome: Outcome, controls: Controls
) -> tuple[str, Outcome]:
    if not placement.traced:
        return "", outcome
    # Blind code reads no file, so only a callback could have changed it.
    may_change = controls.callback is not None or not placement.traced.blind
    if may_change and has_changed(objective, placement.traced, placement.dtype):
        advice.warn(
            "the objective changed during the search, which optimised it as it was at the start; "
            "pass jit=False to have it read files and globals at every call"
        )
        return "", outcome
    return Audit(objective, placement.traced, setup.plan.box).at_answer(outcome, controls.share.numbers)


def _search(
    objective: Objective, setups: resuming.Setups, placement: Placement, controls: Controls, saved: Arrays
) -> tuple[Outcome, Status, Callable[[Outcome], Result]]:
    share, workers, store, callback, deadline, progress = controls
    setup = setups.now
    driver: Driver
    if placement.traced:
        driver = CompiledDriver(setup, objective, placement.traced, share.numbers)
    else:
        driver = HostDriver(setup, objective, workers, share.numbers)

    def result_of(outcome: Outcome) -> Result:
        infos = driver.infos(outcome.ledger)
        make = make_front if objective.several else make_result
        result = make(outcome, setup, infos, placement.loop, placement.reason, objective.direction)
        unflagged = (
            (driver.seems_noisy or placement.is_impure) and setup.plan.noisy is None and not objective.several
        )
        return dataclasses.replace(result, _seems_noisy=True) if unflagged else result

    def report(stop: Status) -> Result | None:
        outcome = driver.outcome(stop)
        return outcome and result_of(outcome)

    def save(stop: Status) -> None:
        if store:
            _save(store, driver.snapshot(), lambda: report(stop), last=stop != Status.RUNNING)

    with contextlib.closing(driver):
        if store and saved:
            resuming.resume(store, saved, driver, placement, signs_of(objective.direction), setups.earlier)
        bar = (
            ProgressBar(len(share.numbers) * int(setup.plan.budget), "evals", _measure) if progress else None
        )
        stop = Watch(report, save if store else None, callback, deadline, bar).supervise(driver.run)
        if (outcome := driver.outcome(stop)) is None:
            raise KeyboardInterrupt  # nothing was evaluated, so there is nothing to return
    return outcome, stop, result_of


def _save(store: Checkpoint, state: Arrays, report: Callable[[], Result | None], last: bool) -> None:
    """With the result so far, so that `load` needs neither the method nor the objective."""
    store.about.pop(RESULT, None)
    try:
        with contextlib.suppress(Exception):  # a failed report must not cost the search
            if result := report():
                entry, arrays = result_file.pack(result)
                store.about, state = store.about | entry, state | arrays
    finally:
        store.save(state, last)


def _measure(result: Any) -> tuple[int, str]:
    if isinstance(result, ParetoResult):
        return int(np.sum(result.nfev)), views.size_in_words(result)
    best = result.best
    violation = f", violation {best.maxcv:.3g}" if best.maxcv > 0 else ""
    return int(np.sum(result.nfev)), f"best {best.fun:.8g}{violation}"
