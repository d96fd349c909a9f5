"""Calling the user's functions on the host."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from coa_jax.core.score import Measurement
from coa_jax.loops.host.generators import Reseeding
from coa_jax.loops.host.pending import Pending
from coa_jax.problem.call import CallByRun, KeyedCall
from coa_jax.problem.objective import Objective
from coa_jax.runtime.workers import pool as worker_pools
from coa_jax.runtime.workers.protocol import Crash, Wait

_REPORTED = 5  # crashes described one by one; the rest are only counted
_PATIENCE = 12  # calls that may crash before any returns


class Evaluator:
    def __init__(self, objective: Objective, workers: Any, numbers: np.ndarray, noisy: bool = False) -> None:
        call: Any = objective.call
        functions = call.functions
        if objective.differs_by_run:
            call = CallByRun([objective.for_run(number).call for number in numbers.tolist()])
        if objective.keyed:
            call = KeyedCall(call)
        elif noisy and workers != 1:
            call = Reseeding(call)
        self._objective, self._pool = objective, worker_pools.start(workers, call, functions)
        self._runs, self._crashes, self._any_returned = len(numbers), 0, False
        self._is_plain = objective.convention == "point" and not (objective.constraints or objective.several)
        self._is_direct = workers == 1 and not (objective.differs_by_run or objective.keyed)
        self._sign = -1.0 if objective.direction == "maximize" else 1.0

    def fill(
        self,
        points: np.ndarray,
        rows: np.ndarray,
        pending: Pending,
        tick: Callable[[], None],
        wait: Wait,
        run: int | None = None,
        keys: np.ndarray | None = None,
    ) -> None:
        """Score these rows of `points`, which are of one run or of all. Each is entered once it is known."""
        if len(rows) == 0:
            return
        objective, sign = self._objective, self._sign
        plain = self._is_plain and points.dtype == np.float64  # then a float needs no checks
        if plain and self._is_direct and not pending.in_first_batch and pending.found.violation is None:
            self._fill_directly(points, rows, pending, tick)
            return
        owners = None
        if objective.differs_by_run:
            owners = np.arange(self._runs) if run is None else np.array([run])
            owners = owners.repeat(len(points) // len(owners))
        calls, arguments = self._calls(points, rows, owners)
        numbers, values, known = rows.tolist(), pending.found.value, pending.known

        def deliver(k: int, outputs: list | Crash) -> None:
            if isinstance(outputs, Crash):
                self._note_crash(outputs, arguments[k])
                pending.enter(calls[k], Measurement(np.nan, np.inf))
            else:
                self._any_returned = True
                if plain and isinstance(outputs[0], float) and pending.found.violation is None:
                    values[numbers[k]], known[numbers[k]] = sign * outputs[0], True
                else:
                    pending.read(calls[k], objective, points[calls[k]], outputs)
            tick()

        tasks = (
            arguments
            if owners is None
            else [(int(owners[c[0]]), x) for c, x in zip(calls, arguments, strict=True)]
        )
        if keys is not None:
            each = objective.convention == "point"
            tasks = [(keys[c[0] if each else c], task) for c, task in zip(calls, tasks, strict=True)]
        self._pool.run(tasks, deliver, wait)

    def close(self) -> None:
        self._pool.close()
        if self._crashes > _REPORTED:
            print(f"coa: {self._crashes:,} calls crashed in all", file=sys.stderr)

    def _fill_directly(
        self, points: np.ndarray, rows: np.ndarray, pending: Pending, tick: Callable[[], None]
    ) -> None:
        """The usual case. The pool's layers would cost more than a cheap objective does."""
        objective, sign = self._objective, self._sign
        fun, args, values, known = objective.fun, objective.args, pending.found.value.data, pending.known.data
        for row, x in zip(rows.tolist(), objective.layout.unravel_each(points.take(rows, 0)), strict=True):
            if isinstance(output := fun(x, *args), float):
                values[row], known[row] = sign * output, True
            else:
                pending.read(np.array([row]), objective, points[[row]], [output])
            tick()

    def _calls(self, points: np.ndarray, rows: np.ndarray, owners: np.ndarray | None) -> tuple[Any, list]:
        """The rows of each call, and its argument. Runs with arguments of their own share no call."""
        objective = self._objective
        if objective.convention == "point":
            return rows[:, None], objective.layout.unravel_each(points[rows])
        if owners is None:
            calls = np.array_split(rows, min(self._pool.count, len(rows)))
        else:
            calls = np.split(rows, np.flatnonzero(np.diff(owners[rows])) + 1)
        return calls, [objective.present(points[call]) for call in calls]

    def _note_crash(self, crash: Crash, argument: Any) -> None:
        self._crashes += 1
        if self._crashes >= _PATIENCE and not self._any_returned:
            raise RuntimeError(f"all of the first {self._crashes} calls crashed; at the last, {crash.reason}")
        if self._crashes <= _REPORTED:
            with np.printoptions(threshold=12):
                print(f"coa: a call counts as NaN, as {crash.reason} at x = {argument}", file=sys.stderr)
