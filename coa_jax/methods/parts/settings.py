"""Declarations for a method's settings: each gives a default, a valid range, and whether JAX may trace it."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from coa_jax import checks


def _setting(default: Any, check: Callable[[str, Any], Any], traced: bool) -> Any:
    return dataclasses.field(default=default, metadata={"check": check, "traced": traced})


def size(default: int | None, least: int = 1) -> Any:
    """A whole number that fixes an array's shape. A default of None is the method's to fill in."""

    def check(name: str, value: Any) -> int | None:
        if value is None and default is None:
            return None
        if isinstance(value, jax.core.Tracer):
            raise TypeError(f"{name} sets an array's size, so jit and vmap cannot trace it")
        return checks.whole_number(name, value, least, checks.MAX_POPULATION)

    return _setting(default, check, traced=False)


def switch(default: bool) -> Any:
    """A choice between two programs."""
    return _setting(default, checks.flag, traced=False)


def number(default: float, least: float = 0, most: float = math.inf) -> Any:
    """A leaf of the pytree: changing it compiles nothing, and `vmap` can sweep an array of them."""

    def check(name: str, value: Any) -> Any:
        if isinstance(value, jax.core.Tracer):
            return value
        if getattr(value, "ndim", 0) == 0:
            return checks.real_number(name, value, least, most)
        for element in np.ravel(value):
            checks.real_number(name, element, least, most)
        return value

    return _setting(default, check, traced=True)
