"""Pools that the user made: a function like `map`, an executor or a Dask client. They are left open."""

import itertools
import math
import pickle
import queue
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import cloudpickle

from coa_jax.compat.executors import worker_count
from coa_jax.runtime import machine
from coa_jax.runtime.workers import alarm, worker_side
from coa_jax.runtime.workers.protocol import (
    CLEANUP_SECONDS,
    POLL_SECONDS,
    SHORTEST_GROUP,
    Crash,
    Deliver,
    Pool,
    Wait,
)
from coa_jax.runtime.workers.shipping import Parcel

_LONGEST_GROUP = 0.2  # seconds
_STARTUP = 20.0  # seconds

Group = tuple[int, ...]  # the positions of arguments that travel together


class Mapped(Pool):
    """SciPy's form. A `map` cannot be interrupted, so nothing is done while it waits."""

    def __init__(self, parcel: Parcel, mapper: Callable) -> None:
        self._parcel, self._mapper = parcel, mapper

    def run(self, arguments: list, deliver: Deliver, wait: Wait = lambda: None) -> None:
        answers = self._mapper(self._parcel, [[argument] for argument in arguments])
        for k, (outputs, _) in zip(range(len(arguments)), answers, strict=True):
            deliver(k, outputs[0])


class Futures(Pool):
    """`submit` takes a group of arguments. A future raises one of `crashes` if its process died.

    A call cannot be killed, so one that is given up holds its worker until it ends. Under a timeout, calls
    go singly and only to a free worker, so that none spends its time in a queue.
    """

    def __init__(self, submit: Callable[[list], Any], count: int, crashes: tuple, startup: float) -> None:
        self._submit, self.count, self._crashes, self._startup = submit, count, crashes, startup
        self._seconds_per_call, self._submitted = math.inf, 0
        self._given_up: list = []

    def run(self, arguments: list, deliver: Deliver, wait: Wait = lambda: None) -> None:
        running: dict[Group, Any] = {}
        deadlines: dict[Group, float] = {}
        finished: queue.SimpleQueue = queue.SimpleQueue()
        waiting, queued = deque[Group](), 0
        try:
            while waiting or running or queued < len(arguments):
                waiting.extend(self._groups(tuple(range(queued, len(arguments)))))
                queued = len(arguments)
                while waiting and self._has_room(len(running)):
                    group = waiting.popleft()
                    running[group], deadlines[group] = (
                        self._submit([arguments[k] for k in group]),
                        self._due(),
                    )
                    running[group].add_done_callback(lambda _, group=group: finished.put(group))
                try:
                    group = finished.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    wait()
                else:
                    if group in running:
                        outputs = self._outputs(running.pop(group), len(group))
                        waiting.extend((k,) for k in group if outputs is None)
                        for k, output in zip(group, outputs or (), strict=False):
                            deliver(k, output)
                if self.timeout:
                    for group, future in list(running.items()):
                        if time.monotonic() > deadlines[group] and not future.done():
                            self._give_up(running.pop(group))
                            deliver(group[0], Crash(alarm.too_long(self.timeout)))
        finally:
            for future in running.values():
                future.cancel()

    def _due(self) -> float:
        """When a call that is submitted now is given up. A worker's first one waits for its imports."""
        self._submitted += 1
        startup = self._startup if self._submitted <= self.count else 0
        return time.monotonic() + startup + (self.timeout or math.inf) + CLEANUP_SECONDS

    def _has_room(self, running: int) -> bool:
        self._given_up = [future for future in self._given_up if not future.done()]
        return not self.timeout or running + len(self._given_up) < self.count

    def _give_up(self, future: Any) -> None:
        self._given_up.append(future)
        if not self._has_room(0):
            print(
                "coa: every worker is held by a call that timed out, so the search waits for one to end. "
                "Only the processes of workers=N can be killed",
                file=sys.stderr,
            )

    def _outputs(self, future: Any, size: int) -> list | None:
        """None if one of several calls crashed: only single calls can show which."""
        try:
            outputs, seconds = future.result()
        except self._crashes:
            return None if size > 1 else [Crash("its worker process died")]
        self._seconds_per_call = max(seconds / size, 1e-9)
        return outputs

    def _groups(self, positions: Group) -> Iterator[Group]:
        """Groups that get smaller, so that the workers finish together even if calls differ in length."""
        least = min(int(SHORTEST_GROUP / self._seconds_per_call), math.ceil(len(positions) / self.count))
        most = int(_LONGEST_GROUP / self._seconds_per_call)
        while positions:
            size = 1 if self.timeout else max(1, least, min(most, len(positions) // (2 * self.count)))
            yield positions[:size]
            positions = positions[size:]


def on_executor(executor: Any, parcel: Parcel) -> Pool:
    startup = 0 if isinstance(executor, ThreadPoolExecutor) else _STARTUP
    return Futures(partial(executor.submit, parcel), worker_count(executor) or machine.cores(), (), startup)


def on_dask(client: Any, parcel: Parcel) -> Pool:
    from distributed import KilledWorker

    shipped, order = client.submit(pickle.loads, parcel.payload, pure=False), itertools.count()

    def submit(arguments: list) -> Any:
        # Pickled, because Dask would look inside lists and dicts for tasks of its own.
        packed = cloudpickle.dumps(arguments)
        return client.submit(worker_side.run_packed, shipped, packed, pure=False, priority=-next(order))

    return Futures(submit, max(sum(client.nthreads().values()), 1), (KilledWorker,), _STARTUP)
