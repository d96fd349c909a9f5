"""Tracing the library's own programs in less time."""

import contextlib
import gc
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

import jax

T = TypeVar("T")

_for_cpu_alone = ContextVar("for_cpu_alone", default=False)
_pausing = threading.Lock()


def by_platform(*args: Any, cpu: Callable[..., T], default: Callable[..., T]) -> T:
    """`lax.platform_dependent`, which would trace both."""
    return cpu(*args) if _for_cpu_alone.get() else jax.lax.platform_dependent(*args, cpu=cpu, default=default)


@contextlib.contextmanager
def tracing() -> Iterator[None]:
    """Around a trace that will be compiled in this process, and never exported."""
    # JAX's caches share a trace between devices, so there must be no other kind.
    token = _for_cpu_alone.set(jax.default_backend() == "cpu")
    # A trace makes many objects and little garbage. Looking for that would take a fifth of its time.
    pauses = gc.isenabled() and _pausing.acquire(blocking=False)
    try:
        if pauses:
            gc.disable()
        yield
    finally:
        _for_cpu_alone.reset(token)
        if pauses:
            gc.enable()
            _pausing.release()
