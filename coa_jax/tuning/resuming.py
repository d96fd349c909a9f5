"""Taking up a hyperparameter search from its checkpoint."""

import math
import sys
from collections.abc import Callable

import numpy as np

from coa_jax.runtime import rounding
from coa_jax.runtime.saving import fingerprint, identity
from coa_jax.runtime.saving.checkpoint import Checkpoint
from coa_jax.runtime.saving.storage import Arrays
from coa_jax.tuning.attempt import TrialResult
from coa_jax.tuning.evaluators import Calls, Vmapped
from coa_jax.tuning.search import Search
from coa_jax.tuning.trial_log import TrialLog

_MOST_STARTS = 2  # of a trial that never ends. The first time, the cause may well lie outside it
_MOST_REPEATS = 3  # of a stored trial, to tell noise from another objective


def claim(
    store: Checkpoint, objective: Callable, search: Search, direction: str, known: list[np.ndarray]
) -> Arrays:
    columns = search.space.columns
    call = {
        "function": "tune",
        "objective": identity.function_name(objective),
        "args": identity.checksum(identity.bound_arguments(objective)),
        "parameters": [column.name for column in columns],
        "space": identity.checksum([[column.axis.definition, column.condition] for column in columns]),
        "direction": direction,
        "start": identity.checksum([codes.tolist() for codes in known]),
        "seed": search.seed,
    }
    # A trial can take hours, so a counter that has moved is no cause to repeat one.
    return store.claim(call, lambda: {"code": fingerprint.of(objective, counters=False)})


def resume(store: Checkpoint, saved: Arrays, log: TrialLog, evaluator: Calls | Vmapped, sign: int) -> None:
    log.restore(saved)
    if log.results and not log.has_a_value and (not log.waiting or log.misreturns):
        # The objective has presumably been mended since, and its failures would mislead the search.
        print(f"coa: every trial in {store.path} failed; trying them again", file=sys.stderr)
        log.settings, log.results, log.starts = [], {}, {}
        return
    if store.edited and log.has_a_value:
        # The best may be the answer. Another shows a function that differs by a factor from a best of 0.
        ended = {number: result for number, result in log.results.items() if result.error is None}
        best = min(ended, key=lambda number: sign * ended[number].value)
        for number in dict.fromkeys([best, min(ended, key=lambda number: ended[number].seconds)]):
            _repeat(store, log, evaluator, number)
    print(f"coa: resuming from {store.path} after {len(log.results):,} trials", file=sys.stderr)
    for number in log.waiting:
        if log.starts.get(number, 0) >= _MOST_STARTS:
            error = f"the process died during this trial, {_MOST_STARTS} times"
            print(f"coa: trial {number} counts as failed, as {error}", file=sys.stderr)
            log.results[number] = TrialResult(math.nan, 0.0, error)


def _repeat(store: Checkpoint, log: TrialLog, evaluator: Calls | Vmapped, number: int) -> None:
    """A mended bug leaves the values that were found as they are; another function does not."""
    print(f"coa: the objective was edited; repeating trial {number} to compare", file=sys.stderr)
    stored, fresh = log.results[number].value, []

    def sample() -> np.ndarray:
        evaluator.run({number: log.settings[number]}, lambda _, result: fresh.append(result.value))
        return np.array(fresh[-1:])

    eps = float(np.finfo(np.float32).eps)  # in which most models are trained
    if not rounding.is_reproduced(np.array([stored]), [sample] * _MOST_REPEATS, eps, 0):
        raise store.other_objective([stored], fresh[:1])
