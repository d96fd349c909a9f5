"""Constraints in every form that users write them, as low ≤ g(x) ≤ high."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

# How far from an equality a point may be and still count as feasible.
EQUALITY_TOLERANCE = {np.dtype(np.float64): 1e-6, np.dtype(np.float32): 1e-4}


@dataclass(frozen=True, eq=False)
class Constraint:
    low: np.ndarray
    high: np.ndarray
    fun: Callable | None = None
    args: tuple = ()
    matrix: np.ndarray | None = None  # a linear constraint has this in place of `fun`
    kept: np.ndarray | None = None  # flags of the components with `keep_feasible`, or None if there are none

    @property
    def two_sided(self) -> bool:
        """Whether this has an equality or a band, whose feasible region may be too thin to move in."""
        return bool((np.isfinite(self.low) & np.isfinite(self.high)).any())

    def excess(self, values: Any, dtype: np.dtype, xp: Any) -> Any:
        """How far each of a table of values is from its limits; infinite for a NaN.

        `xp` is NumPy or `jax.numpy`.
        """
        for name, array in [("limits", self.low), ("keep_feasible flags", self.kept)]:
            if array is not None and array.size not in (1, values.shape[1]):
                raise ValueError(
                    f"a constraint returned {values.shape[1]} values, but has {array.size} {name}"
                )
        margin = np.maximum(EQUALITY_TOLERANCE[dtype], 8 * np.finfo(dtype).eps * np.abs(self.low))
        margin = np.where(self.low == self.high, margin, 0)
        # Finite stand-ins for infinite limits keep ∞ − ∞ out of the differences.
        largest = np.finfo(dtype).max
        low, high = (
            np.clip(side, -largest, largest).astype(dtype)[None]
            for side in (self.low - margin, self.high + margin)
        )
        below = xp.where((values < low) & (low > -largest), low - values, 0)
        above = xp.where((values > high) & (high < largest), values - high, 0)
        return xp.where(xp.isnan(values), np.inf, below + above)


def parse(constraints: Any, dim: int) -> tuple[Constraint, ...]:
    """Check one constraint or a sequence of them."""
    if constraints is None:
        return ()
    items = constraints if isinstance(constraints, list | tuple) else [constraints]
    return tuple(_parse_one(item, dim) for item in items)


def _parse_one(item: Any, dim: int) -> Constraint:
    if isinstance(item, dict):
        if item.get("type") not in ("eq", "ineq") or not callable(item.get("fun")):
            raise ValueError(f"a constraint dict needs 'type' ('eq' or 'ineq') and 'fun', not {item!r}")
        limits = _limits(0, 0 if item["type"] == "eq" else np.inf)  # SciPy's dicts mean fun(x) ≥ 0
        return Constraint(*limits, fun=item["fun"], args=tuple(item.get("args", ())))
    if hasattr(item, "lb") and hasattr(item, "ub"):
        low, high = _limits(item.lb, item.ub)
        kept = _kept(getattr(item, "keep_feasible", False), low, high)
        if hasattr(item, "fun"):
            return Constraint(low, high, fun=item.fun, kept=kept)
        matrix = item.A if hasattr(item, "A") else np.eye(dim)
        matrix = np.atleast_2d(np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, float))
        if matrix.shape[1] != dim:
            raise ValueError(f"a linear constraint has {matrix.shape[1]} columns, for {dim} variables")
        return Constraint(low, high, matrix=matrix, kept=kept)
    if callable(item):
        return Constraint(*_limits(-np.inf, 0), fun=item)
    raise TypeError(
        "a constraint must be a function g with g(x) <= 0, "
        f"a NonlinearConstraint or a LinearConstraint, not {item!r}"
    )


def _limits(lb: Any, ub: Any) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.broadcast_arrays(np.ravel(np.asarray(lb, float)), np.ravel(np.asarray(ub, float)))
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise ValueError(f"no value can meet a constraint's limits, lb={lb!r} and ub={ub!r}")
    return low, high


def _kept(keep_feasible: Any, low: np.ndarray, high: np.ndarray) -> np.ndarray | None:
    """As in SciPy, the flag has no effect on an equality."""
    flags = np.ravel(np.asarray(keep_feasible, bool))
    if not flags.any():
        return None
    if flags.size != low.size and 1 not in (flags.size, low.size):
        raise ValueError(f"a constraint has {flags.size} keep_feasible flags, but {low.size} limits")
    kept = flags & (low < high)
    return kept if kept.any() else None
