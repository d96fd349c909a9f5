"""What this machine offers, and how to cut a batch of runs to fit it."""

import math
import os
from typing import Any

import jax

from coa_jax.runtime import cgroups

# On the CPU a larger piece is slower, as its arrays no longer fit in a core's cache.
_CPU_PIECE_ELEMENTS = 2**17
_CPU_PIECE_BYTES = 2**30
_BYTES_PER_ELEMENT = 64  # a first guess, which the compiled program then corrects


def cores_present() -> int:
    """Those that this process may run on, whatever its quota."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cores() -> int:
    """Those that this process may use, or as many as its container's quota can keep busy."""
    return math.ceil(min(cores_present(), cgroups.cpu_limit()))


def memory_bytes() -> float:
    """The machine's memory, or its container's if that is less."""
    try:
        return min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), cgroups.memory_limit())
    except (AttributeError, ValueError, OSError):
        return cgroups.memory_limit()


def accelerator_bytes() -> int:
    """The memory of this process's accelerators together. Asking allocates none of it."""
    accelerators = (device for device in jax.local_devices() if device.platform != "cpu")
    return sum((device.memory_stats() or {}).get("bytes_limit", 0) for device in accelerators)


def host_device() -> Any:
    """Where a search of a plain-Python objective does its own arithmetic."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS can leave it out
        return jax.local_devices()[0]


def default_devices() -> list[Any]:
    """The device that the caller has chosen, or else all of this process's."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen]


def lanes() -> list[Any]:
    """One device for each stream of work that can run at once.

    XLA keeps a loop like ours on one core, so a lone CPU device appears once per core.
    """
    devices = default_devices()
    return devices * cores() if len(devices) == 1 and devices[0].platform == "cpu" else devices


def piece_bytes(device: Any, shared: int = 0) -> int:
    """The memory that one piece may use, on a device that also holds `shared` bytes for all pieces.

    It must not depend on the moment, or the bits of a result could.
    """
    if device.platform == "cpu":  # all lanes work at once, perhaps in a small container
        return int(min(_CPU_PIECE_BYTES, memory_bytes() / cores()))
    total = (device.memory_stats() or {}).get("bytes_limit")
    return _CPU_PIECE_BYTES if total is None else max(total - shared, 0) // 2


def most_runs_per_piece(device: Any, elements_per_run: int) -> int:
    elements = _CPU_PIECE_ELEMENTS if device.platform == "cpu" else piece_bytes(device) // _BYTES_PER_ELEMENT
    return max(1, elements // elements_per_run)


def piece_size(runs: int, lane_count: int, most: int) -> int:
    """One size for all pieces, so that one program serves, with about as many pieces in every lane."""
    pieces_per_lane = math.ceil(runs / (lane_count * most))
    return math.ceil(runs / (lane_count * pieces_per_lane))
