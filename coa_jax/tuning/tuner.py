"""`Tuner`, the search of `tune` by ask and tell."""

import functools
import math
import os
import threading
import time
from collections.abc import Mapping
from typing import Any, overload

import numpy as np

from coa_jax import checks
from coa_jax.api import advice
from coa_jax.problem import seeds
from coa_jax.runtime import files
from coa_jax.runtime.status import Status
from coa_jax.tuning import directions, outputs, placing, reporting, tuner_file
from coa_jax.tuning import known as known_trials
from coa_jax.tuning import space as spaces
from coa_jax.tuning.attempt import TrialResult
from coa_jax.tuning.planner import DEFAULT_TRIALS, MAX_TRIALS, Planner
from coa_jax.tuning.result import TuningResult
from coa_jax.tuning.trial_log import TrialLog

_ROUNDING = 1e-5  # relative, by which a value may have changed on its way through a file or float32
_NEAR = 0.02  # relative, within which a setting was probably rounded by hand
_LAST_REPORT: Any = object()


class Tuner:
    """The search of `tune`, for trials that you run yourself and report in any order.

    Threads may share one.

    Args:
        space: A dict from names to `Float`, `Int` or `Choice`.
        trials: How many trials to plan for. You may ask for more.
        seed: An int or a JAX key. None draws one, which the result records.
        direction: "minimize" or "maximize", or a list of them for several objectives.
        start: A dict of values to try first, or a list of them.
        known: Earlier trials or a result, or (params, value) pairs.

    Examples:
        >>> import coa_jax as coa
        >>> tuner = coa.Tuner({"x": coa.Float(-5, 5)}, trials=24, seed=0)
        >>> while not tuner.done:
        ...     for params in reversed(tuner.ask(4)):
        ...         tuner.tell(params, (params["x"] - 2) ** 2)
        >>> round(tuner.result.best_params["x"], 1)
        2.0
    """

    @checks.suggests_keywords
    def __init__(
        self,
        space: Mapping[str, Any],
        *,
        trials: int = DEFAULT_TRIALS,
        seed: Any = None,
        direction: Any = "minimize",
        start: Any = (),
        known: Any = (),
    ) -> None:
        direction, trials = directions.parse(direction), checks.whole_number("trials", trials, 1, MAX_TRIALS)
        log = TrialLog(flat := spaces.parse(space), np.size(direction))
        log.queue = spaces.start_codes(flat, start, trials)
        known_trials.add(log, known_trials.parse(known, flat, direction))
        self._begin(Planner(log, seeds.parse(seed), direction, trials), {})

    def _begin(self, planner: Planner, curves: dict[int, list]) -> None:
        self._planner, self._log, self._curves = planner, planner.log, curves
        self._asked: dict[int, float] = {}
        self._reported: dict[int, outputs.Output] = {}
        self._lock = threading.RLock()
        self._pruner = functools.lru_cache(1)(lambda _ended: planner.pruner())

    def __getstate__(self) -> tuple:
        return self._planner, self._curves

    def __setstate__(self, state: tuple) -> None:
        self._begin(*state)

    @overload
    def ask(self) -> dict[str, Any]: ...
    @overload
    def ask(self, count: int) -> list[dict[str, Any]]: ...

    def ask(self, count: int | None = None) -> Any:
        """The next setting as a dict, or a list of `count`. They keep away from those that are pending.

        Raises:
            RuntimeError: Without `count`, if no setting is left. A list just comes out shorter.
        """
        wanted = 1 if count is None else checks.whole_number("count", count, 0, MAX_TRIALS)
        with self._lock:
            numbers = self._planner.propose(wanted)
            self._asked |= dict.fromkeys(numbers, time.monotonic())
            if count is None and not numbers:
                raise RuntimeError("every setting in the space has been handed out")
            return self._log.params(numbers[0]) if count is None else list(map(self._log.params, numbers))

    def report(self, params: Mapping[str, Any], value: Any) -> bool:
        """Add a step to a pending trial's learning curve.

        Returns:
            Whether to stop the trial. If so it is recorded as pruned, and needs no `tell`.
        """
        with self._lock:
            if (number := self._pending(params)) is None:
                raise ValueError(f"no pending trial has the params {params}")
            output = self._reported[number] = known_trials.read("report", value, self._log.objectives)
            (curve := self._curves.setdefault(number, [])).append(output.value)
            pruner = self._pruner(len(self._log.results))
            if stops := bool(pruner and pruner.stops(curve)):
                self._end(number, TrialResult.of_output(output, math.nan, (*curve,), pruned=True))
            return stops

    def tell(self, params: Mapping[str, Any], value: Any = _LAST_REPORT) -> None:
        """End a trial. A setting that was never asked for joins as a known one.

        Args:
            params: What `ask` gave.
            value: A number, one for each direction, or an `Evaluation`. NaN, None or an exception is a
                failure. Left out, it is the last that was reported.
        """
        with self._lock:
            number, log = self._pending(params), self._log
            curve = tuple(self._curves.get(-1 if number is None else number, ()))
            if value is not _LAST_REPORT:
                result = known_trials.told("tell", value, log.objectives, curve=curve)
            elif number is not None and curve:
                result = TrialResult.of_output(
                    self._reported.get(number, outputs.Output(curve[-1])), math.nan, curve
                )
            else:
                raise TypeError("tell needs a value, as none was reported for these params")
            if number is not None:
                self._end(number, result)
            elif spaces.fingerprint(self._codes(params)) in spaces.fingerprints(log.table()):
                raise ValueError(f"the trial with {params} has ended already; give a repeated one as known")
            else:
                if near := [each for each in self.pending if placing.gap(each, params) < _NEAR]:
                    advice.warn(f"{params} is a new trial, and {near[0]} stays pending; tell it unrounded")
                log.add(params, result._replace(known=True))

    @property
    def pending(self) -> list[dict[str, Any]]:
        """The settings that were asked for and not told."""
        with self._lock:
            return list(map(self._log.params, self._log.waiting))

    @property
    def done(self) -> bool:
        """Whether `trials` trials have been told, or every setting in the space."""
        return self._status() != Status.RUNNING

    @property
    def result(self) -> TuningResult:
        """The trials that have ended."""
        with self._lock:
            return reporting.report(self._planner, self._status())

    def save(self, path: str | os.PathLike) -> None:
        """Write the search to a file, atomically, with its pending trials. `coa.load` reads its result."""
        with self._lock:
            tuner_file.write(files.as_path("path", path), self._planner, self._curves, self._status())

    @classmethod
    def load(cls, path: str | os.PathLike, space: Mapping[str, Any] | None = None) -> "Tuner":
        """The search that `save` wrote. It goes on as it would have.

        Args:
            path: The file.
            space: The space to go on in, which may have changed as for a checkpoint of `tune`. It is
                needed if options are objects, such as functions, which a file cannot hold.
        """
        tuner = cls.__new__(cls)
        tuner._begin(*tuner_file.read(files.as_path("path", path), space))
        return tuner

    def _status(self) -> Status:
        with self._lock:
            log = self._log
            if len(log.own) >= self._planner.trials:
                return Status.BUDGET
            if log.waiting or log.queue or not log.space.finite:
                return Status.RUNNING
            tried = set(spaces.fingerprints(log.table()))
            untried = any(spaces.fingerprint(each) not in tried for each in log.space.all_settings())
            return Status.RUNNING if untried else Status.STALL

    def _codes(self, params: Mapping[str, Any]) -> np.ndarray:
        codes = spaces.known_codes(self._log.space, params, "params")
        if not placing.locate(self._log.space, params)[1]:
            whole = self._log.space.params(self._log.space.settings_at(np.zeros((1, len(codes))), codes)[0])
            raise ValueError(f"params lacks {next(name for name in whole if name not in params)!r}")
        return codes

    def _pending(self, params: Mapping[str, Any]) -> int | None:
        """The oldest pending trial with these params, or else the one that rounding would explain."""
        if not isinstance(params, Mapping):
            raise TypeError(f"params must be the dict that ask gave, not {params!r}")
        gaps = {number: placing.gap(self._log.params(number), params) for number in self._log.waiting}
        return min(
            (number for number in gaps if gaps[number] <= _ROUNDING), key=gaps.__getitem__, default=None
        )

    def _end(self, number: int, result: TrialResult) -> None:
        self._log.results[number] = result._replace(
            seconds=time.monotonic() - self._asked.pop(number, math.nan)
        )
        self._curves.pop(number, None)
        self._reported.pop(number, None)
