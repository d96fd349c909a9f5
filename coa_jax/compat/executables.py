"""Compiled CPU programs as bytes. Only speed depends on any of this."""

import contextlib
import copyreg
import functools
import os
import pickle
import sys
import tempfile
import threading
from collections.abc import Iterator
from typing import Any

import jax
import jaxlib.version
import numpy as np

_BEFORE_0_11 = jaxlib.version.__version_info__ < (0, 11)
_OBJECT_FILES = (b"\x7fELF", b"\xcf\xfa\xed\xfe", b".text\0\0\0")  # Linux, macOS, Windows
_redirecting = threading.Lock()


def dumps(compiled: Any) -> bytes | None:
    """None if it cannot be done. It must be done before the program first runs."""
    try:
        from jax.experimental.serialize_executable import serialize

        if not _types_survive_pickling():
            return None
        parts = serialize(compiled)
        # A program from JAX's own cache is written without its machine code, and fails only when run.
        return pickle.dumps(parts) if any(mark in parts[0] for mark in _OBJECT_FILES) else None
    except Exception:
        return None


@functools.cache
def _types_survive_pickling() -> bool:
    """If not, a loaded program's outputs match no other array's type, and no loop can carry them."""
    kind = jax.typeof(np.zeros(1, np.float32))
    if (layout := getattr(kind, "layout", None)) is not None:
        # JAX 0.12.1 compares this singleton by identity, and pickles it as a copy.
        copyreg.pickle(type(layout), lambda _: "AutoLayout")
    return pickle.loads(pickle.dumps(kind)) == kind


def loads(content: bytes, device: Any, inline: bool) -> Any:
    """The program, or None. An `inline` one runs in the thread that calls it."""
    try:
        from jax.experimental.serialize_executable import deserialize_and_load

        if b"lapack_" in content:  # JAX links LAPACK when it first lowers a call of it, and not on loading
            jax.jit(jax.lax.linalg.cholesky).trace(np.eye(2, dtype=np.float32)).lower(
                lowering_platforms=("cpu",)
            )
        backend: Any = _InlineBackend(device.client) if inline else device.client
        with _without_false_alarms() if _BEFORE_0_11 else contextlib.nullcontext():
            program, in_tree, out_tree = pickle.loads(content)
            return deserialize_and_load(program, in_tree, out_tree, backend, [device])
    except Exception:
        return None


class _InlineBackend:
    """A backend that loads each program with a callback, which it never calls.

    JAX hands all but trivial programs to another thread, and the two wake-ups can cost more than the rest
    of a generation. A program that has a callback stays in the caller's thread.
    """

    def __init__(self, client: Any) -> None:
        self._client = client

    def __getattr__(self, name: str) -> Any:
        return getattr(self._client, name)

    def __eq__(self, other: object) -> bool:
        return other is self._client or other is self

    def __hash__(self) -> int:
        return hash(self._client)

    def deserialize_executable(self, content: bytes, **options: Any) -> Any:
        return self._client.deserialize_executable(content, host_callbacks=[print], **options)


@contextlib.contextmanager
def _without_false_alarms() -> Iterator[None]:
    """jaxlib 0.10 logs a page on the CPU's features for each program that it loads. All else is passed on."""
    with _redirecting, tempfile.TemporaryFile() as caught:
        sys.stderr.flush()
        original = os.dup(2)
        try:
            os.dup2(caught.fileno(), 2)
            yield
        finally:
            os.dup2(original, 2)
            os.close(original)
            caught.seek(0)
            os.write(2, b"".join(line for line in caught if b"cpu_aot_loader.cc" not in line))
