"""`tune`, which runs a hyperparameter search from start to end."""

import contextlib
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from coa_jax import checks
from coa_jax.problem import seeds
from coa_jax.runtime.cluster import Share
from coa_jax.runtime.progress import ProgressBar
from coa_jax.runtime.saving import checkpoint as checkpoints
from coa_jax.runtime.status import Status, succeeded
from coa_jax.runtime.watch import Watch, deadline_after
from coa_jax.runtime.workers import pool as worker_pools
from coa_jax.tuning import resuming, stored
from coa_jax.tuning import space as spaces
from coa_jax.tuning.attempt import TrialResult
from coa_jax.tuning.evaluators import Calls, Settings, Vmapped
from coa_jax.tuning.observations import Observations
from coa_jax.tuning.result import TuningResult
from coa_jax.tuning.search import GENERATION, Search
from coa_jax.tuning.trial_log import TrialLog

MAX_TRIALS = 100_000
MAX_BATCH = worker_pools.MAX_WORKERS
_PATIENCE = 12  # trials that may fail before the first value
_SIGNS = {"minimize": 1, "maximize": -1}
_MESSAGES = {
    Status.RUNNING: "The search is still running.",
    Status.BUDGET: "All trials were run.",
    Status.STALL: "Every setting in the space was tried.",
    Status.TIME: "The time limit, max_time, was reached.",
    Status.CALLBACK: "The callback asked to stop.",
    Status.INTERRUPTED: "Interrupted by Ctrl-C (KeyboardInterrupt).",
    Status.ERROR: "An exception stopped the search.",
}


@checks.suggests_keywords
def tune(
    objective: Callable[[dict[str, Any]], Any],
    space: Mapping[str, Any],
    *,
    trials: int = 100,
    seed: Any = None,
    direction: str = "minimize",
    start: Any = (),
    workers: Any = 1,
    jit: bool = False,
    batch_size: int | None = None,
    max_time: float | None = None,
    callback: Callable[[TuningResult], Any] | None = None,
    progress: bool = False,
    checkpoint: Any = None,
) -> TuningResult:
    """Find the best setting of `objective(params)` in few trials.

    COA breeds many candidates, and a Gaussian process picks those with the highest expected improvement.

    Args:
        objective: Maps a dict of plain values to a number. If it raises or gives NaN, that trial fails.
        space: A dict from names to `Float`, `Int` or `Choice`.
        trials: How many settings to try.
        seed: An int or a JAX key. None draws one, which the result records.
        direction: "minimize" or "maximize".
        start: A dict of values to try first, or a list of them. Each may leave parameters out.
        workers: A number of processes (-1 for all cores), an executor or a Dask client.
        jit: Compile the objective, and run each generation in one `vmap`.
        batch_size: The trials in a generation. The default is 4, or more to suit `workers` or `jit`.
        max_time: Seconds after which the search stops.
        callback: Receives the result so far after each generation. Returning True stops the search.
        progress: Show a progress bar.
        checkpoint: A file that saves the search as it goes. The same call resumes from it.

    Returns:
        A `TuningResult`, also after Ctrl-C.

    Raises:
        RuntimeError: If all of the first trials fail. It shows why, and has a `partial_result`.
        TypeError: If an option or an entry of `space` has the wrong type.
        ValueError: If an option is out of range, or `checkpoint` belongs to another call.

    Examples:
        >>> import coa_jax as coa
        >>> def loss(params):
        ...     return (params["rate"] - 0.3) ** 2 + abs(params["depth"] - 4)
        >>> result = coa.tune(loss, {"rate": coa.Float(0, 1), "depth": coa.Int(1, 8)}, trials=40, seed=0)
        >>> result.best_params["depth"], round(result.best_params["rate"], 1)
        (4, 0.3)
    """
    deadline = deadline_after(max_time)
    for name, function in [("objective", objective), ("callback", print if callback is None else callback)]:
        if not callable(function):
            raise TypeError(f"{name} must be a function, not {function!r}")
    if not isinstance(direction, str) or direction not in _SIGNS:
        raise ValueError(checks.unknown("direction", str(direction), _SIGNS))
    flat, workers = spaces.parse(space), worker_pools.parse(workers)
    trials = checks.whole_number("trials", trials, 1, MAX_TRIALS)
    if batch_size is not None:
        batch_size = checks.whole_number("batch_size", batch_size, 1, MAX_BATCH)
    if checks.flag("jit", jit) and workers != 1:
        raise ValueError("jit=True runs a generation in one vmap, so it cannot be combined with workers")
    known = _known_settings(flat, start, trials)

    log = TrialLog(flat)

    def report(stop: Status) -> TuningResult:
        return TuningResult(
            trials=log.trials(),
            **_ending(log, stop),
            direction=direction,
            seed=search.seed,
            _space=flat,
        )

    with contextlib.ExitStack() as cleanup:
        store = cleanup.enter_context(checkpoints.opened(checkpoint, Share.of(None)))
        search = Search(flat, seeds.parse(store.seed if store and seed is None else seed), trials)
        if store:
            store.about = {"space": stored.encode_space(flat), "tuning": _ending(log, Status.RUNNING)}
        saved = resuming.claim(store, objective, search, direction, known) if store else {}
        evaluator: Calls | Vmapped
        if jit:
            size = min(batch_size or int(np.clip(trials // 12, 8, 64)), trials)
            evaluator = Vmapped(objective, flat, size)
        else:
            evaluator = Calls(objective, flat, workers)
            cleanup.callback(evaluator.pool.close)
            size = batch_size or max(GENERATION, evaluator.pool.count)
        if store and saved:
            resuming.resume(store, saved, log, evaluator, _SIGNS[direction])
        save = partial(_save, store, log) if store else None
        bar = ProgressBar(trials, "trials", _measure) if progress else None
        run_trials = partial(_run_here if workers == 1 and not jit else _run_together, log, evaluator)
        work = partial(_run, search, log, _SIGNS[direction], known, size, run_trials, jit)
        stop = Watch(report, save, callback, deadline, bar).supervise(work)
    if stop == Status.INTERRUPTED and not log.results:
        raise KeyboardInterrupt  # there is nothing to return
    return report(stop)


def _ending(log: TrialLog, stop: Status) -> dict:
    return {"success": bool(succeeded(stop)) and log.has_a_value, "message": _MESSAGES[stop]}


def _save(store: checkpoints.Checkpoint, log: TrialLog, stop: Status) -> None:
    store.about["tuning"] = _ending(log, stop)
    store.save(log.snapshot(), last=stop != Status.RUNNING)


def _run(
    search: Search,
    log: TrialLog,
    sign: int,
    known: list[np.ndarray],
    size: int,
    run_trials: Callable[[Settings, Watch], None],
    compiled: bool,
    watch: Watch,
) -> Status:
    while log.waiting or len(log.settings) < search.budget:
        if not log.waiting:
            count = min(size, search.budget - len(log.settings))
            if not (settings := _generation(search, known, log.observations(sign), count)):
                break
            log.settings += settings
        run_trials(log.waiting, watch)
        if len(log.results) >= max(_PATIENCE, len(known) + 1) and not log.has_a_value:
            break
        watch.generation()
    if not log.has_a_value:
        raise RuntimeError(_why_all_failed(log, compiled))
    return Status.BUDGET if len(log.settings) >= search.budget else Status.STALL


def _run_together(log: TrialLog, evaluator: Calls | Vmapped, settings: Settings, watch: Watch) -> None:
    def deliver(number: int, result: TrialResult) -> None:
        log.results[number] = result
        if result.is_misreturn and not log.has_a_value:
            raise RuntimeError(_why_all_failed(log, compiled=False))
        watch.tick()

    evaluator.run(settings, deliver, watch.wait)


def _run_here(log: TrialLog, evaluator: Calls | Vmapped, settings: Settings, watch: Watch) -> None:
    """A crash in this process leaves no word of its trial, so the checkpoint is told beforehand."""
    for number, setting in settings.items():
        log.starts[number] = log.starts.get(number, 0) + 1
        try:
            watch.save_before_risk()
            _run_together(log, evaluator, {number: setting}, watch)
        finally:
            del log.starts[number]


def _generation(
    search: Search, known: list[np.ndarray], observations: Observations, count: int
) -> list[np.ndarray]:
    """What is left of the user's own settings, with their gaps filled, and then the search's."""
    first, settings = len(observations.values), list[np.ndarray]()
    for number, fixed in enumerate(known[first : first + count], first):
        so_far = observations.with_running(settings)
        settings += replace(search, fixed=fixed).propose(so_far, 1, number)
    return settings + search.propose(
        observations.with_running(settings), count - len(settings), first + len(settings)
    )


def _known_settings(space: spaces.Space, start: Any, trials: int) -> list[np.ndarray]:
    listed = start if isinstance(start, list | tuple) else [] if start is None else [start]
    if len(listed) > trials:
        raise ValueError(f"start has {len(listed)} settings, but trials is only {trials}")
    return [spaces.known_codes(space, params) for params in listed]


def _why_all_failed(log: TrialLog, compiled: bool) -> str:
    trials = log.trials()
    error, count = Counter(trial.error for trial in trials).most_common(1)[0]
    example = next(trial for trial in trials if trial.error == error)
    summary = f"all of the first {len(trials)} trials failed, {count} of them as trial {example.number} did,"
    if len(trials) == 1:
        summary = f"trial {example.number} failed,"
    message = f"{summary} with {example.params}:\n\n{example.traceback or error}"
    if compiled and example.traceback:
        message += "\nWith jit=True each Float and Int is traced. A shape or a Python `if` needs a Choice."
    return message


def _measure(result: TuningResult) -> tuple[int, str]:
    failed = sum(trial.error is not None for trial in result.trials)
    return len(result.trials), f"best {result.best_value:.8g}" + (f", {failed} failed" if failed else "")
