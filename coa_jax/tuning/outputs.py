"""Reading what an objective returns or yields. Workers import this module, so it must not import JAX."""

import copy
import math
import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from coa_jax.problem import missing
from coa_jax.problem.evaluation import Evaluation

MUST_RETURN = "the objective must return"

Value = Any  # a float, or with several directions a tuple of them


class Output(NamedTuple):
    value: Value
    constraints: dict[str, float] | None = None
    info: Any = None


def read(output: Any, objectives: int) -> Output:
    if not isinstance(output, Evaluation):
        return Output(_value(output, objectives))
    # Copied, as an objective may go on to change the dict that it gave.
    info = copy.copy(output.info) if isinstance(output.info, dict | list) else output.info
    return Output(_value(output.value, objectives), _constraints(output.constraints), info)


def wanted(objectives: int) -> str:
    numbers = "one real number" if objectives == 1 else f"{objectives} real numbers, one for each direction"
    return f"{MUST_RETURN} {numbers}"


def is_finite(value: Value) -> bool:
    return all(map(math.isfinite, value)) if isinstance(value, tuple) else math.isfinite(value)


def violation(constraints: Mapping[str, float] | None) -> float:
    return max([0.0, *(constraints or {}).values()])


def _value(output: Any, objectives: int) -> Value:
    filled = missing.as_nan(output)
    items = list(filled) if isinstance(filled, list | tuple) or np.ndim(filled) == 1 else [filled]
    numbers = [_number(item) for item in items]
    if len(numbers) == objectives and None not in numbers:
        return numbers[0] if objectives == 1 else tuple(numbers)
    if objectives > 1 and len(numbers) == 1 and numbers[0] is not None and not math.isfinite(numbers[0]):
        return (numbers[0],) * objectives
    several = objectives == 1 and isinstance(output, tuple | list | dict)
    hint = "; for more, return an Evaluation, or give a list as direction" if several else ""
    raise TypeError(f"{wanted(objectives)}, not {reprlib.repr(output)}{hint}")


def _number(item: Any) -> float | None:
    if hasattr(item, "item") and math.prod(np.shape(item)) == 1:
        item = item.item()
    return None if getattr(item, "ndim", 0) or not hasattr(item, "__float__") else float(item)


def _constraints(given: Any) -> dict[str, float] | None:
    """Each number under its key, or its index."""
    if given is None:
        return None
    found = {}
    listed = given if isinstance(given, list | tuple) or np.ndim(given) else [given]
    for key, entry in given.items() if isinstance(given, Mapping) else enumerate(listed):
        entry = missing.as_nan(entry)
        levels = np.ravel(entry if isinstance(entry, bool) or (one := _number(entry)) is None else one)
        if levels.dtype.kind not in "iuf" or "bool" in str(getattr(entry, "dtype", "")):
            raise TypeError(
                f"{MUST_RETURN} each constraint as a number, ≤ 0 where it holds, not {reprlib.repr(entry)}"
            )
        for index, level in enumerate(levels.tolist()):
            found[f"{key}.{index}" if len(levels) > 1 else str(key)] = float(level)
    return found
