"""Noticing that JAX's backend was inherited through `fork`, which copies none of its threads.

JAX has no public way to ask whether a backend has started. If its internals move, nothing is noticed
and a test fails.
"""

import os
from pathlib import Path

try:
    from jax._src import xla_bridge
except ImportError:
    xla_bridge = None  # type: ignore[assignment]

_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC


def refuse_inherited_backend() -> None:
    if _inherited:
        raise RuntimeError(
            "this process was forked after JAX had started in its parent, so JAX would hang here. Start "
            "processes with spawn, as in multiprocessing.get_context('spawn').Pool(), or use runs="
        )


def _backend_started() -> bool:
    # Not `backends_are_initialized`: its lock may have been held at the fork.
    return bool(getattr(xla_bridge, "_backends", None))


def _forked_without_threads() -> bool:
    """Whether Linux says that this process is a fork, and has none of XLA's threads."""
    try:
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
        names = [(task / "comm").read_bytes() for task in Path("/proc/self/task").iterdir()]
    except (OSError, ValueError, IndexError):
        return False
    return bool(flags & _FORKED_WITHOUT_EXEC) and not any(b"XLA" in name for name in names)


def _note_fork() -> None:
    global _inherited
    _inherited = _backend_started()


# The fork may have come before this module was loaded.
_inherited = _backend_started() and _forked_without_threads()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
