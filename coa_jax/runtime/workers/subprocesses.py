"""The library's own worker processes: fresh interpreters, never forks, as a forked JAX can deadlock.

Each has a pipe of its own and answers call by call. So when one dies, the call that it was making is
known, and no other call is lost. The pools of `concurrent.futures` and loky fail every call in flight.
"""

import contextlib
import math
import multiprocessing.connection
import os
import pickle
import signal
import subprocess
import sys
import textwrap
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from coa_jax.runtime import machine
from coa_jax.runtime.processes import ProcessGroups
from coa_jax.runtime.workers import alarm
from coa_jax.runtime.workers.protocol import (
    CLEANUP_SECONDS,
    POLL_SECONDS,
    SHORTEST_GROUP,
    Crash,
    Deliver,
    Pool,
    Wait,
)
from coa_jax.runtime.workers.worker_side import READY, Job, Raised

_EXIT_SECONDS = 2.0  # for an idle worker to flush its files and leave
_LONG_CALL = 1.0  # seconds; one that is ended after so long may have hung, and is named
_REPORTED = 5  # deaths that are announced
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_START = (
    "import sys; sys.path[:] = sys.argv[3:]; "
    "from coa_jax.runtime.workers.worker_side import serve; serve(*sys.argv[1:3])"
)


class WorkerTraceback(Exception):
    """The cause of an exception from a worker, which shows where it was raised."""


@dataclass(eq=False)
class _Worker:
    process: subprocess.Popen
    connection: Any
    has_job: bool = False
    is_ready: bool = False
    since: float = 0.0  # when its present call began
    owed: deque[int] = field(default_factory=deque)  # the positions that it has yet to answer


class Subprocesses(Pool):
    def __init__(self, job: Job, payload: bytes, count: int) -> None:
        self.count, self._payload, self._environment = count, payload, _environment(job, count)
        self._groups, self._seconds_per_call = ProcessGroups(), math.inf
        self._workers: list[_Worker] = []
        self._arguments: list = []
        self._queued = self._deaths = 0
        try:
            for _ in range(count):  # they start while the search compiles
                self._workers.append(self._start())
        except BaseException:
            self.close()
            raise

    def run(self, arguments: list, deliver: Deliver, wait: Wait = lambda: None) -> None:
        self._arguments, self._queued, waiting, retried = arguments, 0, deque[int](), set()
        while busy := self._hand_out(waiting):
            ready = multiprocessing.connection.wait([worker.connection for worker in busy], POLL_SECONDS)
            for worker in busy:
                # A process that the call forked can hold the pipe open after the worker's death.
                if worker.connection not in ready and worker.process.poll() is None:
                    if self.timeout and self._is_overdue(worker, self.timeout):
                        k = worker.owed.popleft()
                        self._replace(worker, waiting)
                        deliver(k, Crash(alarm.too_long(self.timeout)))
                    continue
                answer, worker.since = self._receive(worker, worker.connection in ready), time.monotonic()
                if not worker.is_ready and answer is READY:
                    worker.is_ready = True
                    continue
                k = worker.owed.popleft()
                if not isinstance(answer, Crash):
                    deliver(k, answer)
                    continue
                self._deaths += 1
                self._replace(worker, waiting)
                if k in retried:
                    deliver(k, Crash(f"its worker process died ({answer.reason})"))
                    continue
                # The cause may lie outside the call, as when memory runs out.
                if self._deaths <= _REPORTED:
                    print(f"coa: a worker process died ({answer.reason}); trying again", file=sys.stderr)
                retried.add(k)
                waiting.appendleft(k)
            if not ready:
                wait()

    def close(self) -> None:
        try:
            for worker in self._workers:
                worker.connection.close()
                if worker.owed and (seconds := time.monotonic() - worker.since) >= _LONG_CALL:
                    argument = textwrap.shorten(str(self._arguments[worker.owed[0]]), 200)
                    print(f"coa: ended a call after {seconds:.0f} s, at {argument}", file=sys.stderr)
            deadline = time.monotonic() + _EXIT_SECONDS
            for worker in self._workers:
                if worker.has_job and not worker.owed:
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        worker.process.wait(deadline - time.monotonic())
        finally:
            self._groups.close()

    def _is_overdue(self, worker: _Worker, timeout: float) -> bool:
        late = worker.is_ready and time.monotonic() - worker.since > timeout + CLEANUP_SECONDS
        return late and not worker.connection.poll()

    def _hand_out(self, waiting: deque[int]) -> list[_Worker]:
        """Give the idle workers something to do, and return all that are busy."""
        waiting.extend(range(self._queued, len(self._arguments)))
        self._queued = len(self._arguments)
        size = min(int(SHORTEST_GROUP / self._seconds_per_call), math.ceil(len(waiting) / self.count))
        for worker in self._workers[:]:
            if waiting and not worker.owed:
                if worker.process.poll() is not None:  # between calls, so none is to blame
                    worker = self._replace(worker, waiting)
                worker.owed.extend(waiting.popleft() for _ in range(min(max(size, 1), len(waiting))))
                worker.since = time.monotonic()
                message = cloudpickle.dumps([self._arguments[k] for k in worker.owed])
                with contextlib.suppress(ConnectionError):  # `run` finds it dead
                    if not worker.has_job:
                        worker.connection.send((sys.argv, self._payload))
                        worker.has_job = True
                    worker.connection.send_bytes(message)
        return [worker for worker in self._workers if worker.owed]

    def _receive(self, worker: _Worker, ready: bool) -> Any:
        try:
            message = worker.connection.recv_bytes() if ready or worker.connection.poll() else None
        except (EOFError, OSError):
            message = None
        if message is None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                worker.process.wait(_EXIT_SECONDS)
            return Crash(_ending(worker.process.returncode))
        if message == READY:
            return READY
        if isinstance(answer := pickle.loads(message), Raised):
            raise answer.error from WorkerTraceback(f"\n{answer.traceback}")
        (output,), seconds = answer
        self._seconds_per_call = max(seconds, 1e-9)
        return output

    def _start(self) -> _Worker:
        ours, theirs = multiprocessing.connection.Pipe()
        with theirs:
            handle, paths = theirs.fileno(), [str(path) for path in sys.path]
            command = [sys.executable, "-c", _START, type(theirs).__name__, str(handle), *paths]
            return _Worker(self._groups.start(command, env=self._environment, **_passing(handle)), ours)

    def _replace(self, worker: _Worker, waiting: deque[int]) -> _Worker:
        waiting.extendleft(reversed(worker.owed))
        worker.connection.close()
        self._groups.end(worker.process)
        self._workers[self._workers.index(worker)] = fresh = self._start()
        return fresh


def _environment(job: Job, count: int) -> dict[str, str]:
    """Workers share the cores and any accelerator's memory, unless the user has arranged otherwise."""
    defaults = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    if not os.environ.keys() & _THREAD_LIMITS:
        defaults |= dict.fromkeys(_THREAD_LIMITS, str(max(1, machine.cores() // count)))
    # For a function that imports JAX only when it is called.
    settings = {"JAX_ENABLE_X64": str(int(job.x64))}
    if job.matmul_precision:
        settings["JAX_DEFAULT_MATMUL_PRECISION"] = str(job.matmul_precision)
    return defaults | dict(os.environ) | settings


def _passing(handle: int) -> dict[str, Any]:
    """The options of `Popen` that let a child inherit this handle."""
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, True)
        return {"startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})}
    return {"pass_fds": [handle]}


def _ending(status: int | None) -> str:
    if status is None:
        return "it closed its pipe"
    return f"exit status {status}" if status >= 0 else f"signal {-status}: {signal.strsignal(-status)}"
