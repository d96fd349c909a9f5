"""XLA's older way of emitting CPU code, which compiles many small kernels in a third of the time.

It rounds differently, so searches that version 0.1.0 could run get it only with XLA's optimisations off.
"""

from typing import Any

import jaxlib

_OLDER = {"xla_cpu_use_fusion_emitters": False}


def quick_options(device: Any) -> dict[str, Any]:
    """Options for `compile`, or none where XLA has no older emitters. Only speed depends on them."""
    return _OLDER if device.platform == "cpu" and jaxlib.__version__.startswith("0.10.") else {}
