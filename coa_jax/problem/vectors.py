"""Reading what a function with several objectives returns. `xp` is NumPy or `jax.numpy`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from coa_jax.problem import directions, returns
from coa_jax.problem.directions import MOST_OBJECTIVES, Direction
from coa_jax.problem.returns import Convention

_DEMAND = "the objective must return real numbers"


def values(convention: Convention, direction: Direction, output: Any, points: Any, xp: Any) -> Any:
    """A row for each point, in the search's signs, and all NaN if any value is not finite.

    A call that fails may give one NaN for all values. Unless their number is known, that makes one column.
    """
    table = _table(convention, output, len(points), xp).astype(points.dtype)
    width, known = table.shape[1], directions.count_of(direction)
    if width == 1 and xp is np and not np.isfinite(table).any():
        return np.full((len(points), known or 1), np.nan, points.dtype)
    gave = f"the objective gave {width} value{'s' * (width != 1)} for a point"
    if known not in (None, width):
        raise ValueError(f"{gave}, but there are {known} directions")
    if not 2 <= width <= MOST_OBJECTIVES:
        raise ValueError(f"{gave}, but pareto takes 2 to {MOST_OBJECTIVES}; for one, use minimize")
    signs = np.broadcast_to(directions.signs_of(direction), (1, width)).astype(points.dtype)
    return xp.where(xp.isfinite(table).all(axis=1, keepdims=True), signs * table, np.nan)


def spread(convention: Convention, output: Any, called: np.ndarray) -> np.ndarray:
    """The output of a call on the flagged points alone, as if it had given NaN for the others."""
    part = _table(convention, output, int(called.sum()), np)
    table = np.full((len(called), part.shape[1]), np.nan)
    table[called] = part
    return table.T if convention == "vectorized" else table


def _table(convention: Convention, output: Any, count: int, xp: Any) -> Any:
    if isinstance(output, Mapping):
        raise TypeError("the objective must return its values in order, as a tuple or an array, not a dict")
    if convention == "point":
        return _row(output, xp)
    array = returns.real_array(output, xp, _DEMAND)
    # The type decides, since the shape could not where there are as many points as objectives.
    lists_arrays = isinstance(output, list) and all(hasattr(each, "shape") for each in output)
    table = array.T if lists_arrays or isinstance(output, tuple) or convention == "vectorized" else array
    if table.ndim not in (1, 2) or len(table) != count:
        shape = f"({count}, M)" if convention == "batched" else f"(M, {count})"
        raise ValueError(
            f"with {convention}=True the objective must return an array of shape {shape}, or M arrays "
            f"of shape ({count},), but it returned {returns.describe(output)}"
        )
    return table.reshape(count, -1)


def _row(output: Any, xp: Any) -> Any:
    in_parts = isinstance(output, tuple | list) and not all(isinstance(each, float) for each in output)
    parts = [returns.real_array(part, xp, _DEMAND) for part in (output if in_parts else [output])]
    if any(part.size != (1 if in_parts else max(part.shape, default=1)) for part in parts):
        raise ValueError(
            f"the objective must return one number for each objective, not {returns.describe(output)} "
            "that holds a table of them"
        )
    return xp.concatenate([part.reshape(1, -1) for part in parts], axis=1)
