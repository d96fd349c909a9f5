"""SciPy's constraints, which are read before the objective is called.

The objective may see only feasible points, and no random point meets an equality. So each point is first
moved onto the equalities, and the search is told about the point where it arrived.
"""

from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from coa_jax.problem import constraints as constraints_parser
from coa_jax.problem.constraints import EQUALITY_TOLERANCE, Constraint
from coa_jax.scipy.options import Space
from coa_jax.scipy.projection import onto_zero

_EPS = np.finfo(float).eps


class Constraints:
    def __init__(self, given: Any, space: Space, vectorized: bool) -> None:
        items = [] if given is None else list(given) if hasattr(given, "__len__") else [given]
        for item in items:
            if not isinstance(item, NonlinearConstraint | LinearConstraint | Bounds):
                raise ValueError(
                    "`constraint` of an unknown type: each must be a NonlinearConstraint, "
                    f"a LinearConstraint or a Bounds, not {item!r}"
                )
        self._each = constraints_parser.parse(items, len(space.low))
        self._space, self._vectorized = space, vectorized
        self._widths: dict[Constraint, int] = {}
        self._tolerances: np.ndarray | None = None

    def __bool__(self) -> bool:
        return bool(self._each)

    def place(self, points: np.ndarray, move: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The points on the equalities, and a row for each that is ≤ 0 throughout if it is feasible."""
        if not self._each:
            return points, np.zeros((len(points), 0))
        inequalities, misses = self._read(points)
        if not misses.shape[1]:
            return points, inequalities
        if self._tolerances is None:  # in proportion to the first population's misses, if tiny or huge
            sizes = np.where(np.isfinite(misses), abs(misses), 0).max(0)
            usual = EQUALITY_TOLERANCE[np.dtype(float)]
            self._tolerances = np.maximum(usual * np.minimum(sizes, 1), 64 * _EPS * np.minimum(sizes, 1e10))
        if move and self._space.widths.any():
            points = onto_zero(lambda rows: self._read(rows)[1], points, misses, self._space)
            inequalities, misses = self._read(points)
        with np.errstate(invalid="ignore"):
            unmet = np.where(abs(misses) <= self._tolerances, -1, abs(misses))
        return points, np.hstack([inequalities, unmet])

    def violations(self, x: np.ndarray) -> list[np.ndarray]:
        """By how much each value of each constraint is outside its limits."""
        violations = []
        for each in self._each:
            [values] = self._values(each, x[None])
            with np.errstate(invalid="ignore"):
                nearest = np.clip(values, each.low, each.high)
                violations.append(np.where(values == nearest, 0, abs(values - nearest)))
        return violations

    def _read(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inequalities, and the misses of the equalities."""
        inequalities, misses = [], []
        for each in self._each:
            values = self._values(each, points)
            sides = each.sides(values.shape[1], values.dtype)
            inequalities.append(sides.inequalities(values))
            misses.append(values[:, sides.equal_columns] - sides.targets)
        return np.hstack(inequalities), np.hstack(misses)

    def _values(self, each: Constraint, points: np.ndarray) -> np.ndarray:
        if each.fun is None:  # row by row, so that it rounds as the user's own A @ x does
            return np.array([each.matrix @ x for x in points])
        if self._vectorized:
            output = np.asarray(each.fun(points.T.copy()), float)
            rows = list(output.reshape(1, -1) if len(points) == 1 else np.atleast_2d(output).T)
        else:
            rows = [np.asarray(each.fun(x), float).ravel() for x in points.copy()]
        width = self._widths.setdefault(each, rows[0].size)
        fits = len(rows) == len(points) and all(row.shape == (width,) for row in rows)
        if not fits or each.low.size not in (1, width):
            raise RuntimeError(
                "An array returned from a Constraint has the wrong shape: it needs one value for each of "
                "its M limits at every point, and with vectorized=True shape (M, S) for S points"
            )
        return np.array(rows)
