"""Taking up a hyperparameter search from its checkpoint."""

import math
import sys
from collections.abc import Callable

import numpy as np

from coa_jax.runtime import rounding
from coa_jax.runtime.saving import fingerprint, identity
from coa_jax.runtime.saving.checkpoint import Checkpoint
from coa_jax.tuning import carrying, directions, placing, stored
from coa_jax.tuning.attempt import Order, TrialResult
from coa_jax.tuning.evaluators import Calls
from coa_jax.tuning.planner import Planner
from coa_jax.tuning.trial_log import TrialLog
from coa_jax.tuning.vmapped import Vmapped

_MOST_STARTS = 2  # of a trial that never ends. The first time, the cause may well lie outside it
_MOST_REPEATS = 3  # of a stored trial, to tell noise from another objective


def claim(store: Checkpoint, objective: Callable, planner: Planner) -> bool:
    """Fill the planner's log, whose queue holds the call's `start`. False if the file has no trials yet."""
    log, header, columns = planner.log, store.header, planner.log.space.columns
    of_space = {
        "parameters": [column.name for column in columns],
        "space": identity.checksum([[column.axis.definition, column.condition] for column in columns]),
        "start": identity.checksum([codes.tolist() for codes in log.queue]),
    }
    call = {
        "function": "tune",
        "objective": identity.function_name(objective),
        "args": identity.checksum(identity.bound_arguments(objective)),
        **of_space,
        "direction": np.array(planner.direction).tolist(),
        "seed": planner.seed,
    }
    then = {name: header.get("call", {}).get(name, now) for name, now in of_space.items()}
    changed = any(then[name] != of_space[name] for name in ("parameters", "space"))
    # A trial can take hours, so a counter that has moved is no cause to repeat one.
    saved = store.claim(
        call, lambda: {"code": fingerprint.of(objective, counters=False)}, call | then if changed else None
    )
    if not saved:
        return False
    starts = log.queue
    if changed:
        _carry(store, header, saved, planner)
    else:
        log.restore(saved)
    if log.own and log.only_failures and (not log.waiting or any(each.is_misreturn for each in log.own)):
        # The objective has presumably been mended since, and its failures would mislead the search.
        print(f"coa: every trial in {store.path} failed; trying them again", file=sys.stderr)
        known = [
            (log.params(number), result) for number, result in sorted(log.results.items()) if result.known
        ]
        log.settings, log.results, log.starts, log.outside, log.queue = [], {}, {}, {}, starts
        for params, result in known:
            log.add(params, result)
        return False
    return True


def resume(store: Checkpoint, planner: Planner, evaluator: Calls | Vmapped) -> None:
    log = planner.log
    if store.edited and (ended := _repeatable(log)):
        # The best may be the answer. Another shows a function that differs by a factor from a best of 0.
        for number in dict.fromkeys([_best(log, planner), min(ended, key=lambda k: log.results[k].seconds)]):
            _repeat(store, log, evaluator, number)
    print(f"coa: resuming from {store.path} after {len(log.results):,} trials", file=sys.stderr)
    for number in log.waiting:
        if log.starts.get(number, 0) >= _MOST_STARTS:
            error = f"the process died during this trial, {_MOST_STARTS} times"
            print(f"coa: trial {number} counts as failed, as {error}", file=sys.stderr)
            log.results[number] = TrialResult(math.nan, 0.0, error)


def _carry(store: Checkpoint, header: dict, saved: dict, planner: Planner) -> None:
    log = planner.log

    def refusal(why: object) -> ValueError:
        return ValueError(
            f"cannot resume from {store.path}: {why}. "
            "The file is left as it is; use another path to start afresh"
        )

    if "space" not in header:
        names = sorted({*header["call"]["parameters"]} ^ {column.name for column in log.space.columns})
        raise refusal(
            f"its space differs{f' in {names[0]!r}' if names else ''}, and a file of 0.1.0 does not say "
            "what it was. Resume once with the old space, and the file will then carry over to the new one"
        )
    old = TrialLog(
        carrying.with_live_options(stored.decode_space(header["space"]), log.space), log.objectives
    )
    if stored.encode_space(old.space) == stored.encode_space(log.space):
        raise refusal(
            f"an object among the options of {' or '.join(carrying.objects_in(log.space))} has changed"
        )
    old.restore(saved)
    try:
        carrying.carry(old, log, planner.seed, _best(old, planner) if _repeatable(old) else None)
    except ValueError as error:
        raise refusal(error) from None
    unplaced = sum(not placing.is_placed(log.settings[number]) for number in log.outside)
    remarks = {"lie outside it": unplaced, "lack a new parameter": len(log.outside) - unplaced}
    details = "".join(f"; {count:,} {remark}" for remark, count in remarks.items() if count)
    if len(log.own) >= planner.trials:
        details += ". Raise trials to search it"
    print(
        f"coa: the space has changed, and all {len(log.results):,} trials are kept{details}", file=sys.stderr
    )


def _repeatable(log: TrialLog) -> list[int]:
    return [
        k for k, each in log.results.items() if each.is_complete and not each.known and k not in log.outside
    ]


def _best(log: TrialLog, planner: Planner) -> int:
    """By the first objective."""
    sign = directions.signs(planner.direction)[0]
    return min(_repeatable(log), key=lambda number: sign * np.ravel(log.results[number].value)[0])


def _repeat(store: Checkpoint, log: TrialLog, evaluator: Calls | Vmapped, number: int) -> None:
    """A mended bug leaves the values that were found as they are; another function does not."""
    print(f"coa: the objective was edited; repeating trial {number} to compare", file=sys.stderr)
    order = Order(number, log.params(number), log.settings[number])
    claimed, fresh = np.ravel(log.results[number].value), list[np.ndarray]()

    def sample() -> np.ndarray:
        evaluator.run([order], lambda _, result: fresh.append(np.broadcast_to(result.value, claimed.shape)))
        return fresh[-1]

    eps = float(np.finfo(np.float32).eps)  # in which most models are trained
    if not rounding.is_reproduced(claimed, [sample] * _MOST_REPEATS, eps, 0):
        k = rounding.agree(claimed, fresh[0], eps, 0).argmin()
        raise store.other_objective([claimed[k]], [fresh[0][k]])
