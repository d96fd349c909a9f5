"""Finding a place in the space for a trial that was made in another."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from coa_jax.problem.values import find
from coa_jax.runtime.saving import plain
from coa_jax.tuning.axes import Axis, Options, Range
from coa_jax.tuning.space import Space


def locate(space: Space, params: Mapping[str, Any]) -> tuple[np.ndarray, bool]:
    """The codes, and whether they are a whole setting.

    A parameter that `params` lacks has NaN. If a value has no place in the space, all have.
    """
    codes, unused, whole = np.full(len(space), np.nan), dict(params), True
    for k, (name, axis, condition) in enumerate(space.columns):
        if condition is not None and not condition.holds(codes[condition.parent]):
            continue
        if name not in unused:
            whole = False
        elif (code := _code(name, axis, unused[name])) is not None:
            codes[k] = code
            del unused[name]
    return (np.full(len(space), np.nan), False) if unused else (codes, whole)


def label(option: Any) -> str:
    """What a file knows of an option. An object's address changes from one process to the next."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", json.dumps(plain.encode(option)))


def _code(name: str, axis: Axis, value: Any) -> float | None:
    if isinstance(axis, Range):
        try:
            return axis.code(name, value)
        except (TypeError, ValueError):
            return None
    options = axis.options if isinstance(axis, Options) else []
    if (index := find(options, value)) is not None:
        return float(index)
    matches = [k for k, option in enumerate(options) if label(option) == label(value)]
    if len(matches) > 1:
        raise ValueError(f"{name!r} has several options that a file shows as {value}; give them names")
    return float(matches[0]) if matches else None


def is_placed(codes: np.ndarray) -> bool:
    return not all(map(math.isnan, codes.tolist()))


def gap(given: Mapping[str, Any], returned: Mapping[str, Any]) -> float:
    """The largest relative change in a float. Any other difference is infinite."""

    def change(then: Any, now: Any) -> float:
        if find([then], now) is not None:
            return 0.0
        if type(then) is float and np.ndim(now) == 0 and hasattr(now, "__float__") and then:
            return abs(float(now) / then - 1) if math.isfinite(now) else math.inf
        return math.inf

    return (
        max(change(given[name], returned[name]) for name in given)
        if given.keys() == returned.keys()
        else math.inf
    )
