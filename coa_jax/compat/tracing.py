"""Ways in which JAX would trace something other than the user's function, and their remedies.

JAX offers no public handle on them. If its internals move, the safeguard steps aside and a test fails.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

try:
    from jax._src import config, dtypes
except ImportError:
    config = dtypes = None  # type: ignore[assignment]

_JITTED = type(jax.jit(abs))
_patching = threading.RLock()


def unjitted(function: Callable) -> Callable:
    """What `jax.jit` was given, since the cache of its result would hide an edited global."""
    return vars(function).get("__wrapped__", function) if type(function) is _JITTED else function


def current_trace() -> object:
    """A value that is equal wherever the same transformation is innermost."""
    return get_opaque_trace_state()


def is_about_a_tracer(error: BaseException) -> bool:
    """Whether an array would have raised no such error."""
    if isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError):
        return True
    text = " ".join(part for part in error.args if isinstance(part, str))
    return "Tracer" in text or "JAX arrays are immutable" in text


def index_checks() -> contextlib.AbstractContextManager:
    """Make x[5] of a shorter x fail as it does in NumPy; JAX would read the last element without a word."""
    scoped = getattr(config, "check_static_indices", None)
    return contextlib.nullcontext() if scoped is None else scoped(True)


@contextlib.contextmanager
def fresh_constants() -> Iterator[None]:
    """Convert the NumPy arrays that a function closes over anew, and for this trace alone.

    JAX remembers each array's conversion for as long as any trace holds it, whatever the precision or
    the array's contents since. The user's float32 trace would break our float64 one, and ours theirs.
    A view is a new object, of which JAX remembers nothing. The patch lasts as long as the trace, and
    changes nothing for other threads.
    """
    if not hasattr(dtypes, "canonicalize_value"):
        yield
        return
    views: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # holding the array keeps its id from being reused

    def convert_view(value: Any) -> Any:
        if type(value) is np.ndarray and threading.get_ident() == tracing_thread:
            value = views.setdefault(id(value), (value, value.view()))[1]
        return convert(value)

    tracing_thread, module = threading.get_ident(), vars(dtypes)
    with _patching:
        convert: Any = module["canonicalize_value"]
        module["canonicalize_value"] = convert_view
        try:
            yield
        finally:
            module["canonicalize_value"] = convert


def is_being_traced() -> bool:
    """Whether the caller is under `jit`, `vmap` or another transformation."""
    state = get_opaque_trace_state()
    with jax.core.eval_context():
        return bool(state != get_opaque_trace_state())
