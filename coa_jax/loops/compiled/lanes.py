"""Running the pieces of a batch on all cores or devices at once."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np

from coa_jax.loops.planning import Setup

_ROUND_SECONDS = 0.25  # between chances to show progress, save or stop
_MOST_GROWTH = 30  # in steps from one round to the next


class Lanes:
    """One thread per lane. Piece k always runs in lane k mod the number of lanes.

    The calling thread only waits, so Ctrl-C reaches it at once.
    """

    def __init__(self, devices: list, setup: Setup) -> None:
        self.devices, self._setup = devices, setup
        # JAX's settings belong to a thread, and an objective's derivative rules are traced in the lanes.
        self._precision = jax.config.values["jax_default_matmul_precision"]
        self._threads = ThreadPoolExecutor(len(devices), thread_name_prefix="coa-lane")

    def map(self, work: Callable[[Any, Any], Any], pieces: list) -> list:
        """`work(device, piece)` for every piece."""
        count = len(self.devices)
        # An accelerator holds one piece at a time; those that wait their turn wait on the host.
        offload = len(pieces) > count and self.devices[0].platform != "cpu"
        finish = jax.device_get if offload else jax.block_until_ready

        def lane(index: int) -> list:
            with (
                self._setup.scope(),
                jax.default_device(self.devices[index]),
                jax.default_matmul_precision(self._precision),
            ):
                return [finish(work(self.devices[index], piece)) for piece in pieces[index::count]]

        futures = [self._threads.submit(lane, index) for index in range(min(count, len(pieces)))]
        results = [future.result() for future in futures]
        return [results[k % count][k // count] for k in range(len(pieces))]

    def rounds(
        self,
        advance: Callable[..., tuple],
        pieces: list,
        deadline: float,
        single_steps: bool = False,
    ) -> Iterator[list]:
        """The pieces after each round of `advance(device, piece, steps) -> (piece, done)`, to the end."""
        steps, done = 1, False
        while not done:
            began = time.monotonic()
            outputs = self.map(partial(advance, steps=np.int32(steps)), pieces)
            pieces, done = [piece for piece, _ in outputs], all(finished for _, finished in outputs)
            now = time.monotonic()
            if not single_steps:
                growth = min(_ROUND_SECONDS, deadline - now) / max(now - began, 1e-6)
                steps = int(np.clip(steps * min(growth, _MOST_GROWTH), 1, 2**30))
            yield pieces

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
