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
        objective = self._objective
        owners = None
        if objective.differs_by_run:
            owners = np.arange(self._runs) if run is None else np.array([run])
            owners = owners.repeat(len(points) // len(owners))
        calls, arguments = self._calls(points, rows, owners)
        plain = objective.convention == "point" and not objective.constraints and points.dtype == np.float64
        numbers, values, known = rows.tolist(), pending.found.value, pending.known
        plain &= not objective.several
        negated = objective.direction == "maximize"

        def deliver(k: int, outputs: list | Crash) -> None:
            if isinstance(outputs, Crash):
                self._note_crash(outputs, arguments[k])
                pending.enter(calls[k], Measurement(np.nan, np.inf))
            else:
                self._any_returned = True
                # The usual case needs no checks.
                if plain and isinstance(outputs[0], float) and pending.found.violation is None:
                    values[numbers[k]], known[numbers[k]] = -outputs[0] if negated else outputs[0], True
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
