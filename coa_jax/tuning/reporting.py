"""The result so far, from a log or from a file."""

import numpy as np

from coa_jax.runtime.saving import plain, storage
from coa_jax.runtime.status import Status, succeeded
from coa_jax.tuning import directions, outputs, stored
from coa_jax.tuning.planner import Planner
from coa_jax.tuning.result import TuningResult
from coa_jax.tuning.trial import Trial
from coa_jax.tuning.trial_log import TrialLog, as_value, decoded

_OF_VERSION_1 = "A file of 0.1.0 does not say why it ended, and holds each option of a Choice as its index."
_MESSAGES = {
    Status.RUNNING: "The search is still running.",
    Status.BUDGET: "All trials were run.",
    Status.STALL: "Every setting in the space was tried.",
    Status.TIME: "The time limit, max_time, was reached.",
    Status.CALLBACK: "The callback asked to stop.",
    Status.INTERRUPTED: "Interrupted by Ctrl-C (KeyboardInterrupt).",
    Status.ERROR: "An exception stopped the search.",
}


def report(planner: Planner, stop: Status) -> TuningResult:
    log = planner.log
    return TuningResult(
        trials=log.trials(),
        **ending(planner, stop),
        direction=planner.direction,
        seed=planner.seed,
        _space=log.space,
    )


def ending(planner: Planner, stop: Status) -> dict:
    log, message = planner.log, _MESSAGES[stop]
    complete = {number: result for number, result in log.results.items() if result.is_complete}
    inside = [result for number, result in complete.items() if number not in log.outside] or complete.values()
    feasible = any(not outputs.violation(result.constraints) for result in inside)
    if stop == Status.BUDGET and log.proposed < planner.trials:
        message = "The steps that max_steps allows were spent."
    if succeeded(stop) and complete and not feasible:
        message += " No trial met the constraints."
    if succeeded(stop) and not complete and any(result.pruned for result in log.results.values()):
        message += " No trial ran to its end."
    return {"success": bool(succeeded(stop)) and feasible, "message": message}


def load(header: dict, arrays: storage.Arrays) -> TuningResult:
    """From a saved result, a checkpoint or a `Tuner`."""
    facts = header.get("call", {}) | header.get("tuning", {})
    if "space" in header:
        space = stored.decode_space(header["space"])
    else:
        names = facts["parameters"]
        space = stored.guess_space(names, arrays.get("settings", np.zeros((0, len(names)))))
    direction = directions.parse(facts["direction"])
    log = TrialLog(space, np.size(direction))
    if arrays:
        log.restore(arrays)
    if "tuning" not in header:
        facts |= {"success": not log.only_failures and not log.waiting, "message": _OF_VERSION_1}
    trials = list(map(_trial, header.get("trials", []))) or log.trials()
    kept = {name: facts[name] for name in ("success", "message", "seed")}
    return TuningResult(trials=trials, direction=direction, _space=space, **kept)


def _trial(fields: dict) -> Trial:
    own: dict = {"params": plain.decode(fields["params"]), "value": as_value(fields["value"])}
    return Trial(**decoded(fields) | own)
