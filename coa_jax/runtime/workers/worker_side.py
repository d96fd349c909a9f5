"""What runs inside a worker. This module must not import JAX, which takes a second to start."""

import contextlib
import importlib
import io
import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import cloudpickle

READY = b"ready"  # a worker's first message. Its imports are done, and they count towards no time limit


class Job(NamedTuple):
    """A function with the caller's JAX settings, so that one which uses JAX gives the same everywhere."""

    function: Callable[[Any], Any]
    x64: bool
    matmul_precision: Any

    def __call__(self, arguments: list) -> tuple[list, float]:
        """The output of each call, and the seconds that all took."""
        began = time.perf_counter()
        with contextlib.ExitStack() as settings:
            if jax := sys.modules.get("jax"):
                settings.enter_context(jax.enable_x64(self.x64))
                settings.enter_context(jax.default_matmul_precision(self.matmul_precision))
            return [self.function(argument) for argument in arguments], time.perf_counter() - began


class Raised(NamedTuple):
    """An exception on its way to the parent."""

    error: BaseException
    traceback: str


def run_packed(job: Job, arguments: bytes) -> tuple[list, float]:
    return job(pickle.loads(arguments))


def serve(connection_class: str, handle: str) -> None:
    """The life of one of the library's own processes: answer each argument, until the parent hangs up."""
    connection = getattr(importlib.import_module("multiprocessing.connection"), connection_class)(int(handle))
    if os.name == "posix":
        os.set_inheritable(int(handle), False)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)  # what a call printed must outlive its crash
    job: Any = None
    with contextlib.suppress(EOFError, ConnectionError):
        sys.argv, payload = connection.recv()
        while True:
            message = connection.recv_bytes()
            try:
                # Unpickled here, so that a failure reaches the caller as an exception.
                if job is None:
                    job = pickle.loads(payload)
                    connection.send_bytes(READY)
                for argument in pickle.loads(message):
                    answer = job([argument])
                    sys.stdout.flush()
                    connection.send_bytes(cloudpickle.dumps(answer))
            except BaseException as error:
                connection.send_bytes(_pack_error(error))


def _pack_error(error: BaseException) -> bytes:
    text = "".join(traceback.format_exception(error))
    try:
        pickle.loads(packed := cloudpickle.dumps(Raised(error, text)))
    except Exception:  # not every exception can travel
        return pickle.dumps(Raised(RuntimeError(f"{type(error).__name__}: {error}"), text))
    return packed
