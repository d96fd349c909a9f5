"""All that a compiled program depends on, as text, found without tracing it."""

import functools
import hashlib
import os
import platform
import sys
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np

from coa_jax.runtime import machine

_PACKAGE = Path(__file__).parents[2]
# Those that say where JAX caches or what it logs, or that exist only once some module is imported.
_HARMLESS_SETTINGS = (
    "jax_compilation_cache",
    "jax_persistent_cache",
    "jax_log",
    "jax_default_device",
    "jax_pallas",
)


def of(name: str, arguments: Any, device: Any) -> str | None:
    """None if the program depends on code of the user's, which this cannot vouch for.

    `name` must tell the function from all others, given the library's source.
    """
    leaves, structure = jax.tree.flatten(arguments)
    if device.platform != "cpu" or not _has_only_our_types(structure) or not (source := _source()):
        return None
    settings = sorted(
        item for item in jax.config.values.items() if not item[0].startswith(_HARMLESS_SETTINGS)
    )
    shapes = [(leaf.shape, str(leaf.dtype), leaf.weak_type) for leaf in leaves]
    flags = os.environ.get("XLA_FLAGS")
    return repr((name, str(structure), shapes, device.id, settings, flags, source, _machine()))


def _has_only_our_types(structure: Any) -> bool:
    kind, _ = structure.node_data() or (tuple, None)
    ours = kind.__module__.partition(".")[0] in ("builtins", "coa_jax")
    return ours and all(map(_has_only_our_types, structure.children()))


@functools.cache
def _source() -> str | None:
    """None if the library is not installed as source files."""
    files, checksum = sorted(_PACKAGE.rglob("*.py")), hashlib.sha256()
    try:
        for file in files:
            checksum.update(file.read_bytes())
    except OSError:
        return None
    return checksum.hexdigest() if files else None


@functools.cache
def _machine() -> tuple:
    """A home folder can be shared by machines with other CPUs. XLA also splits work by the cores it has."""
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        cpu = [line for line in first if line.startswith(("model", "flags", "Features", "CPU "))]
    except OSError:
        cpu = []
    versions = (sys.version, np.__version__, jax.__version__, jaxlib.version.__version__)
    return versions, platform.machine(), cpu or platform.node(), machine.cores_present()
