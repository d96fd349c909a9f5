"""`tune`, which runs a hyperparameter search from start to end."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from coa_jax import checks
from coa_jax.api import advice
from coa_jax.problem import seeds
from coa_jax.runtime.cluster import Share
from coa_jax.runtime.progress import ProgressBar
from coa_jax.runtime.saving import checkpoint as checkpoints
from coa_jax.runtime.status import Status
from coa_jax.runtime.watch import Watch, deadline_after
from coa_jax.runtime.workers import pool as worker_pools
from coa_jax.tuning import directions, reporting, resuming, stored
from coa_jax.tuning import known as known_trials
from coa_jax.tuning import space as spaces
from coa_jax.tuning.evaluators import Calls
from coa_jax.tuning.planner import DEFAULT_TRIALS, MAX_TRIALS, Planner
from coa_jax.tuning.result import TuningResult
from coa_jax.tuning.running import Loop
from coa_jax.tuning.search import GENERATION
from coa_jax.tuning.trial_log import TrialLog
from coa_jax.tuning.vmapped import Vmapped

MAX_BATCH = worker_pools.MAX_WORKERS
_LONGEST_TIMEOUT = 1e8  # seconds, which a system's timer can still count


@checks.suggests_keywords
def tune(
    objective: Callable[[dict[str, Any]], Any],
    space: Mapping[str, Any],
    *,
    trials: int | None = None,
    max_steps: int | None = None,
    prune: bool = True,
    seed: Any = None,
    direction: str | Sequence[str] = "minimize",
    start: Any = (),
    known: Any = (),
    workers: Any = 1,
    asynchronous: bool = False,
    timeout: float | None = None,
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
        objective: Maps a dict of plain values to a number or an `Evaluation`, or yields one after each
            epoch. If it raises or gives NaN, that trial fails.
        space: A dict from names to `Float`, `Int` or `Choice`.
        trials: How many settings to try. The default is 100, or as many as `max_steps` allows.
        max_steps: A limit on the yields of all trials together.
        prune: Stop a trial that yields once it is unlikely to win.
        seed: An int or a JAX key. None draws one, which the result records.
        direction: "minimize" or "maximize", or a list of them for an objective with several values.
        start: A dict of values to try first, or a list of them. Each may leave parameters out.
        known: Trials to learn from: a result, an Optuna study, their trials, or (params, value) pairs.
        workers: A number of processes (-1 for all cores), an executor or a Dask client.
        asynchronous: Give a worker its next trial as soon as it is free. The trials then depend on timing.
        timeout: Seconds after which one trial is ended, and fails.
        jit: Compile the objective, and run each generation in one `vmap`.
        batch_size: The trials in a generation. The default is 4, or more to suit `workers` or `jit`.
            With `asynchronous` it is the trials that run at once, and by default the number of workers.
        max_time: Seconds after which the search stops.
        callback: Receives the result so far after each generation, or if `asynchronous` after each trial.
            Returning True stops the search.
        progress: Show a progress bar.
        checkpoint: A file that saves the search as it goes. The same call resumes from it, also with a
            changed space.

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
    way, flat, workers = directions.parse(direction), spaces.parse(space), worker_pools.parse(workers)
    steps = (
        math.inf if max_steps is None else checks.whole_number("max_steps", max_steps, 1, checks.MAX_EVALS)
    )
    default = DEFAULT_TRIALS if max_steps is None else MAX_TRIALS
    trials = checks.whole_number("trials", default if trials is None else trials, 1, MAX_TRIALS)
    if batch_size is not None:
        batch_size = checks.whole_number("batch_size", batch_size, 1, MAX_BATCH)
    timeout = _checked_timeout(timeout)
    _check_pairs(checks.flag("jit", jit), workers, checks.flag("asynchronous", asynchronous), timeout)
    prune, log = checks.flag("prune", prune), TrialLog(flat, np.size(way))
    log.queue = starts = spaces.start_codes(flat, start, trials)
    earlier = known_trials.parse(known, flat, way)

    with contextlib.ExitStack() as cleanup:
        store = cleanup.enter_context(checkpoints.opened(checkpoint, Share.of(None)))
        planner = Planner(
            log, seeds.parse(store.seed if store and seed is None else seed), way, trials, steps, prune
        )
        if store:
            store.about = {
                "space": stored.encode_space(flat),
                "tuning": reporting.ending(planner, Status.RUNNING),
            }
        resumed = store and resuming.claim(store, objective, planner)
        evaluator: Calls | Vmapped
        if jit:
            size = min(
                batch_size or int(np.clip((trials if trials < MAX_TRIALS else 0) // 12, 8, 64)), trials
            )
            evaluator = Vmapped(objective, log.objectives, flat, size, planner.sign if prune else None)
        else:
            evaluator = Calls(objective, log.objectives, workers, timeout)
            cleanup.callback(evaluator.pool.close)
            size = batch_size or max(1 if asynchronous else GENERATION, evaluator.pool.count)
            size = 1 if asynchronous and evaluator.is_here else size
        if store and resumed:
            resuming.resume(store, planner, evaluator)
        known_trials.add(log, earlier)
        save, report = partial(_save, store, planner) if store else None, partial(reporting.report, planner)
        bar = _bar(planner) if progress else None
        loop = Loop(planner, evaluator, size, len(starts), asynchronous)
        stop = Watch(report, save, callback, deadline, bar).supervise(loop.run)
    if stop == Status.INTERRUPTED and not log.results:
        raise KeyboardInterrupt  # there is nothing to return
    _warn_of_two_metrics(log)
    return report(stop)


def _warn_of_two_metrics(log: TrialLog) -> None:
    """A loop that yields its loss and returns its accuracy would be pruned backwards."""
    ends = np.array([(each.curve[-1], each.value) for each in log.own if each.is_complete and each.curve])
    if ends.ndim == 2 and any(each.pruned for each in log.own):
        last, returned = (ends - ends.mean(axis=0)).T
        if last @ returned < -0.5 * np.linalg.norm(last) * np.linalg.norm(returned):
            advice.warn(
                "what the objective returns falls as its yields rise, so the wrong trials were pruned; "
                "yield the quantity that it returns"
            )


def _checked_timeout(timeout: Any) -> float | None:
    if timeout is None or (seconds := checks.real_number("timeout", timeout, 0)) > _LONGEST_TIMEOUT:
        return None
    if not seconds:
        raise ValueError("timeout must be more than 0 seconds")
    return seconds


def _check_pairs(jit: bool, workers: Any, asynchronous: bool, timeout: float | None) -> None:
    for name, given in {"workers": workers != 1, "asynchronous": asynchronous, "timeout": timeout}.items():
        if jit and given:
            raise ValueError(f"jit=True runs a generation in one vmap, so it cannot be combined with {name}")
    if asynchronous and worker_pools.is_a_map(workers):
        raise ValueError(
            "asynchronous=True cannot be combined with a map function as workers; pass its executor"
        )


def _save(store: checkpoints.Checkpoint, planner: Planner, stop: Status) -> None:
    store.about["tuning"] = reporting.ending(planner, stop)
    store.save(planner.log.snapshot(), last=stop != Status.RUNNING)


def _bar(planner: Planner) -> ProgressBar:
    by_steps = planner.trials == MAX_TRIALS and planner.max_steps < math.inf

    def measure(result: TuningResult) -> tuple[int, str]:
        own = planner.log.own
        counts = {
            "pruned": sum(each.pruned for each in own),
            "failed": sum(each.error is not None for each in own),
        }
        lead = (
            f"{len(result.front)} on the front" if planner.sign is None else f"best {result.best_value:.8g}"
        )
        words = lead + "".join(f", {count} {name}" for name, count in counts.items() if count)
        return sum(each.steps for each in own) if by_steps else len(own), words

    return ProgressBar(
        int(planner.max_steps) if by_steps else planner.trials, "steps" if by_steps else "trials", measure
    )
