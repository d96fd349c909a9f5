"""Trials as Python calls, here or in workers."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from coa_jax.runtime.workers import pool as worker_pools
from coa_jax.runtime.workers.protocol import Crash, Pool, Wait
from coa_jax.tuning.attempt import Order, TrialResult, attempt

Deliver = Callable[[int, TrialResult], None]  # by trial number


class Calls:
    def __init__(self, objective: Callable, objectives: int, workers: Any, timeout: float | None) -> None:
        call = partial(attempt, objective, objectives, timeout)
        self.pool = worker_pools.start(workers, call, [objective], timeout)
        self.is_here = type(self.pool) is Pool

    def run(self, orders: list[Order], deliver: Deliver, wait: Wait = lambda: None) -> None:
        """`deliver` may append to `orders`."""
        began = [time.perf_counter()] * len(orders)

        def receive(k: int, output: TrialResult | Crash) -> None:
            order = orders[k]
            if isinstance(output, Crash):
                lost = int(min(order.max_steps, order.length or 0))
                output = TrialResult(math.nan, time.perf_counter() - began[k], output.reason, lost_steps=lost)
            deliver(order.number, output)
            began.extend([time.perf_counter()] * (len(orders) - len(began)))

        self.pool.run(orders, receive, wait)
