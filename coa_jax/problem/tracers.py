"""Inputs that the caller's `jit` or `vmap` has traced. Their shapes can be checked, but not their values."""

from typing import Any

import jax
import numpy as np


def is_traced(tree: Any) -> bool:
    try:
        return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))
    except (TypeError, ValueError):  # a dict whose keys cannot be sorted
        return False


def traced_number(name: str, value: Any) -> jax.Array:
    real = (np.integer, np.floating)
    if getattr(value, "shape", None) != () or not any(jax.dtypes.issubdtype(value.dtype, t) for t in real):
        raise TypeError(f"{name} must be one number, not {value!r}; sweep several with vmap")
    return value
