"""Whole variables whose flags are traced, as any `jax.numpy` array is that is made under `jit`."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from coa_jax.problem import matching
from coa_jax.problem.bounds import Bounds
from coa_jax.problem.box import Box, make_box
from coa_jax.problem.tracers import is_traced


def box_with_flags(bounds: Bounds, dtype: np.dtype, integrality: Any) -> Box:
    if not is_traced(integrality):
        return make_box(bounds, dtype, integrality)
    layout = bounds.layout
    if layout.scales is not None or bounds.centre is not None:
        raise TypeError(
            "integrality cannot be traced where the bounds have an Int, a Choice, an Around, a log or a step"
        )
    given, parts = dict(matching.flags_by_slot("integrality", integrality, layout.template)), []
    for slot in layout.slots:
        flags = jnp.asarray(given.get(slot, False))
        if flags.shape not in ((), (1,), slot.shape):
            raise ValueError(
                f"integrality has shape {flags.shape} for {slot.name}, whose shape is {slot.shape}"
            )
        parts.append(jnp.broadcast_to(flags.astype(bool), slot.shape or (1,)).ravel())
    (low, high, *_), whole = make_box(bounds, dtype), jnp.concatenate(parts)
    return Box(jnp.where(whole, jnp.ceil(low), low), jnp.where(whole, jnp.floor(high), high), whole)
