"""Constraints in every form that users write them, as low ≤ g(x) ≤ high."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from coa_jax.core.score import Measurement, Score
from coa_jax.problem.tracers import is_traced

# How far from an equality a point may be and still count as feasible, unless its spread is small or huge.
EQUALITY_TOLERANCE = {np.dtype(np.float64): 1e-6, np.dtype(np.float32): 1e-4}


@dataclass(frozen=True, eq=False)
class Constraint:
    low: np.ndarray
    high: np.ndarray
    fun: Callable | None = None
    args: tuple = ()
    matrix: np.ndarray | None = None  # a linear constraint has this in place of `fun`
    kept: np.ndarray | None = None  # flags of the components with `keep_feasible`, or None if there are none
    traced: tuple | None = None  # traced limits. `low` and `high` then only say which sides there are
    _sides: dict = field(default_factory=dict, init=False, repr=False)

    @property
    def two_sided(self) -> Any:
        """Whether this has an equality or a band, whose feasible region may be too thin to move in."""
        (low, high), xp = self.traced or (self.low, self.high), jnp if self.traced else np
        return (xp.isfinite(low) & xp.isfinite(high)).any()

    def sides(self, width: int, dtype: np.dtype) -> "Sides":
        """For a function that gives `width` values."""
        if (width, dtype) not in self._sides:
            for name, array in [("limits", self.low), ("keep_feasible flags", self.kept)]:
                if array is not None and array.size not in (1, width):
                    raise ValueError(f"a constraint returned {width} values, but has {array.size} {name}")
            self._sides[width, dtype] = Sides.of(self, width, dtype)
        sides = self._sides[width, dtype]
        return sides.at(*(jnp.broadcast_to(side, width) for side in self.traced)) if self.traced else sides


class Sides(NamedTuple):
    """How a constraint's values become inequalities, g ≤ 0, and equalities, h = 0."""

    columns: np.ndarray
    signs: np.ndarray
    limits: Any
    kept: np.ndarray
    equal_columns: np.ndarray
    targets: Any

    @classmethod
    def of(cls, constraint: Constraint, width: int, dtype: np.dtype) -> "Sides":
        flags = False if constraint.kept is None else constraint.kept
        low, high, kept = (np.broadcast_to(part, width) for part in (constraint.low, constraint.high, flags))
        largest, equal = np.finfo(dtype).max, np.flatnonzero(low == high)
        above, below = (np.flatnonzero((low < high) & (abs(side) < largest)) for side in (high, low))
        columns = np.concatenate([above, below])
        signs = np.repeat(np.array([1, -1], dtype), [len(above), len(below)])
        limits = np.concatenate([high[above], low[below]]).astype(dtype)
        return cls(
            columns, signs[None], limits[None], kept[columns][None], equal, low[equal].astype(dtype)[None]
        )

    def at(self, low: Any, high: Any) -> "Sides":
        """With traced limits. A band that turns out to have no width gets the tolerance of an equality."""
        dtype = self.signs.dtype
        low, high = low.astype(dtype)[None], high.astype(dtype)[None]
        rounding = 8 * np.finfo(dtype).eps * abs(low)
        room = jnp.where(low == high, EQUALITY_TOLERANCE[dtype] + rounding, 0)
        limits = jnp.where(self.signs > 0, (high + room)[:, self.columns], (low - room)[:, self.columns])
        return self._replace(limits=limits, targets=low[:, self.equal_columns])

    def inequalities(self, values: Any) -> Any:
        table = self.signs * (values[:, self.columns] - self.limits)
        if isinstance(self.limits, np.ndarray):
            return table
        return jnp.where(self.signs * self.limits == np.inf, -1, table)  # no limit after all

    def equalities(self, values: Any, xp: Any) -> Any:
        """A miss that is only the rounding of a large target counts as none. `xp` is NumPy or `jax.numpy`."""
        misses = values[:, self.equal_columns] - self.targets
        if isinstance(self.targets, np.ndarray) and not self.targets.any():
            return misses
        rounding = xp.where(abs(misses) <= 8 * np.finfo(misses.dtype).eps * abs(self.targets), misses, 0)
        return misses - (rounding if xp is np else jax.lax.stop_gradient(rounding))


def excess(found: Measurement, tolerances: Any, xp: Any) -> Any:
    """How far each constraint of each row is from holding."""
    misses = abs(found.equalities) - xp.reshape(tolerances, (1, -1))
    return xp.maximum(xp.concatenate([found.inequalities, misses], axis=1), 0)


def where_known(found: Measurement, violation: Any, xp: Any) -> Any:
    """A violation that was computed from the rows' constraints, and the one as read where they are NaN."""
    return xp.where(xp.isnan(violation) | xp.isinf(found.violation), found.violation, violation)


def judged(found: Measurement, tolerances: Any, xp: Any) -> Score:
    """With the largest violation, under a run's own tolerances if it has any."""
    if tolerances is None or found.inequalities is None:
        return found.score
    return Score(found.value, where_known(found, excess(found, tolerances, xp).max(axis=1, initial=0), xp))


AT_MOST_ZERO = Constraint(np.array([-np.inf]), np.zeros(1))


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
        traced = _traced_limits(item.lb, item.ub)
        low, high = _stand_ins(item.lb, item.ub) if traced else _limits(item.lb, item.ub)
        kept = _kept(getattr(item, "keep_feasible", False), low, high)
        if hasattr(item, "fun"):
            return Constraint(low, high, fun=item.fun, kept=kept, traced=traced)
        matrix = item.A if hasattr(item, "A") else np.eye(dim)
        matrix = matrix.toarray() if hasattr(matrix, "toarray") else matrix
        xp: Any = jnp if is_traced(matrix) else np
        matrix = xp.atleast_2d(xp.asarray(matrix, float))
        if matrix.shape[1] != dim:
            raise ValueError(f"a linear constraint has {matrix.shape[1]} columns, for {dim} variables")
        return Constraint(low, high, matrix=matrix, kept=kept, traced=traced)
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


def _traced_limits(lb: Any, ub: Any) -> tuple | None:
    return tuple(jnp.ravel(jnp.asarray(side, float)) for side in (lb, ub)) if is_traced((lb, ub)) else None


def _stand_ins(lb: Any, ub: Any) -> tuple[np.ndarray, np.ndarray]:
    """Limits with the sides that traced ones have. Only one and the same object makes an equality."""
    low, high = (np.zeros(jnp.asarray(side).shape) if is_traced(side) else side for side in (lb, ub))
    if lb is ub:
        return _limits(low, high)
    if is_traced(lb):
        return _limits(2 * np.minimum(low, high) - 1, high)
    return _limits(low, 2 * np.maximum(low, high) + 1)


def _kept(keep_feasible: Any, low: np.ndarray, high: np.ndarray) -> np.ndarray | None:
    """As in SciPy, the flag has no effect on an equality."""
    flags = np.ravel(np.asarray(keep_feasible, bool))
    if not flags.any():
        return None
    if flags.size != low.size and 1 not in (flags.size, low.size):
        raise ValueError(f"a constraint has {flags.size} keep_feasible flags, but {low.size} limits")
    kept = flags & (low < high)
    return kept if kept.any() else None
