"""A time limit that a call enforces on itself, so that it can clean up. Workers import this: no JAX."""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any


class TimedOut(BaseException):
    """No `except Exception` in the call can swallow it."""


def too_long(seconds: float) -> str:
    return f"it took more than the timeout of {seconds:g} s"


@contextlib.contextmanager
def after(seconds: float | None) -> Iterator[None]:
    """Raise `TimedOut` in the block. Only a main thread can be interrupted, and not on Windows."""
    if sys.platform == "win32" or seconds is None or threading.current_thread() != threading.main_thread():
        yield
        return

    def ring(*_: Any) -> None:
        raise TimedOut

    handler, began = signal.signal(signal.SIGALRM, ring), time.monotonic()
    delay, interval = signal.getitimer(signal.ITIMER_REAL)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
        if delay:  # someone else's alarm
            signal.setitimer(signal.ITIMER_REAL, max(delay - (time.monotonic() - began), 1e-3), interval)
