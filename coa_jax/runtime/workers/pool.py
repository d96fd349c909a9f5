"""From a `workers` argument to the pool that makes the calls."""

from collections.abc import Callable, Sequence
from numbers import Number
from typing import Any

import jax

from coa_jax import checks
from coa_jax.runtime import machine
from coa_jax.runtime.workers import executors
from coa_jax.runtime.workers.protocol import Pool
from coa_jax.runtime.workers.shipping import Parcel
from coa_jax.runtime.workers.subprocesses import Subprocesses
from coa_jax.runtime.workers.worker_side import Job

MAX_WORKERS = 4096


def parse(workers: Any) -> Any:
    """`workers` checked, with a number made definite."""
    if isinstance(workers, Number):
        return machine.cores() if workers == -1 else checks.whole_number("workers", workers, 1, MAX_WORKERS)
    if (isinstance(workers, type) and workers is not map) or not (
        hasattr(workers, "submit") or callable(workers)
    ):
        raise TypeError(
            f"workers must be a number, an executor, a Dask client or a map function, not {workers!r}"
        )
    return workers


def is_a_map(workers: Any) -> bool:
    return callable(workers) and not hasattr(workers, "submit")


def start(
    workers: Any,
    function: Callable[[Any], Any],
    users_functions: Sequence[Callable] = (),
    timeout: float | None = None,
) -> Pool:
    """A pool that calls `function`, which in turn calls `users_functions`, for a checked `workers`.

    With a `timeout`, even a single worker is a process that can be killed, if the function can be sent.
    """
    if workers == 1 and timeout is None:
        return Pool(function)
    job = Job(
        function, *(jax.config.values[f"jax_{name}"] for name in ("enable_x64", "default_matmul_precision"))
    )
    parcel = Parcel(job, users_functions)
    pool: Pool
    if isinstance(workers, int):
        sendable = workers > 1 or parcel.can_be_sent
        pool = Subprocesses(job, parcel.payload, workers) if sendable else Pool(function)
    elif hasattr(workers, "scheduler_info"):
        pool = executors.on_dask(workers, parcel)
    elif is_a_map(workers):
        pool = executors.Mapped(parcel, workers)
    else:
        pool = executors.on_executor(workers, parcel)
    pool.timeout = timeout
    return pool
