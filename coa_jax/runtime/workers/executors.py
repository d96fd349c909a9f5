"""Pools that the user made: a function like `map`, an executor or a Dask client. They are left open."""

import itertools
import math
import pickle
import queue
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle

from coa_jax.runtime.workers import worker_side
from coa_jax.runtime.workers.protocol import POLL_SECONDS, SHORTEST_GROUP, Crash, Deliver, Pool, Wait
from coa_jax.runtime.workers.shipping import Parcel

_LONGEST_GROUP = 0.2  # seconds


class Mapped(Pool):
    """SciPy's form. A `map` cannot be interrupted, so nothing is done while it waits."""

    def __init__(self, parcel: Parcel, mapper: Callable) -> None:
        self._parcel, self._mapper = parcel, mapper

    def run(self, arguments: list, deliver: Deliver, wait: Wait = lambda: None) -> None:
        answers = self._mapper(self._parcel, [[argument] for argument in arguments])
        for k, (outputs, _) in zip(range(len(arguments)), answers, strict=True):
            deliver(k, outputs[0])


class Futures(Pool):
    """`submit` takes a group of arguments. A future raises one of `crashes` if its process died."""

    def __init__(self, submit: Callable[[list], Any], count: int, crashes: tuple = ()) -> None:
        self._submit, self.count, self._crashes = submit, count, crashes
        self._seconds_per_call = math.inf

    def run(self, arguments: list, deliver: Deliver, wait: Wait = lambda: None) -> None:
        running: dict[tuple[int, ...], Any] = {}
        finished: queue.SimpleQueue = queue.SimpleQueue()

        def submit(group: tuple[int, ...]) -> None:
            running[group] = self._submit([arguments[k] for k in group])
            running[group].add_done_callback(lambda _: finished.put(group))

        try:
            for group in self._groups(tuple(range(len(arguments)))):
                submit(group)
            while running:
                group = _next(finished, wait)
                if (outputs := self._outputs(running.pop(group), len(group))) is None:
                    for k in group:
                        submit((k,))
                else:
                    for k, output in zip(group, outputs, strict=True):
                        deliver(k, output)
        finally:
            for future in running.values():
                future.cancel()

    def _outputs(self, future: Any, size: int) -> list | None:
        """None if one of several calls crashed: only single calls can show which."""
        try:
            outputs, seconds = future.result()
        except self._crashes:
            return None if size > 1 else [Crash("its worker process died")]
        self._seconds_per_call = max(seconds / size, 1e-9)
        return outputs

    def _groups(self, positions: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        """Groups that get smaller, so that the workers finish together even if calls differ in length."""
        least = min(int(SHORTEST_GROUP / self._seconds_per_call), math.ceil(len(positions) / self.count))
        most = int(_LONGEST_GROUP / self._seconds_per_call)
        while positions:
            size = max(1, least, min(most, len(positions) // (2 * self.count)))
            yield positions[:size]
            positions = positions[size:]


def on_dask(client: Any, parcel: Parcel) -> Pool:
    from distributed import KilledWorker

    shipped, order = client.submit(pickle.loads, parcel.payload, pure=False), itertools.count()

    def submit(arguments: list) -> Any:
        # Pickled, because Dask would look inside lists and dicts for tasks of its own.
        packed = cloudpickle.dumps(arguments)
        return client.submit(worker_side.run_packed, shipped, packed, pure=False, priority=-next(order))

    return Futures(submit, max(sum(client.nthreads().values()), 1), (KilledWorker,))


def _next(finished: queue.SimpleQueue, wait: Wait) -> Any:
    while True:
        try:
            return finished.get(timeout=POLL_SECONDS)
        except queue.Empty:
            pass
        wait()
