"""Options that make XLA compile for the CPU sooner. They are no stable interface, and serve only speed."""

import os
from typing import Any

import jax
import jaxlib

_LEVEL = "xla_backend_optimization_level"
_OLDER_EMITTERS = {"xla_cpu_use_fusion_emitters": False}


def for_device(device: Any, is_large: bool, hurried: bool) -> dict[str, Any]:
    """For `compile`. Both options change the rounding, so other programs go without, and keep their bits.

    LLVM's third level takes a fifth longer than its second, and our loops gain nothing by it. XLA's older
    emitters compile many small kernels in a third of the time.
    """
    if device.platform != "cpu":
        return {}
    unoptimised = jax.config.values["jax_disable_most_optimizations"]
    options: dict[str, Any] = {}
    if (is_large or hurried) and not unoptimised and _LEVEL not in os.environ.get("XLA_FLAGS", ""):
        options[_LEVEL] = 2
    if (is_large or unoptimised) and jaxlib.__version__.startswith("0.10."):
        options |= _OLDER_EMITTERS
    return options
