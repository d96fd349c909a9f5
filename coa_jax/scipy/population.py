"""The best points seen, which stand for SciPy's population. Every evaluation passes through here."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from coa_jax.scipy.calls import Calls
from coa_jax.scipy.constraints import Constraints


class Rows(NamedTuple):
    points: np.ndarray
    values: np.ndarray  # infinite where the point is not feasible
    inequalities: np.ndarray

    @classmethod
    def joined(cls, parts: list["Rows"]) -> "Rows":
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def violations(self) -> np.ndarray:
        return np.nan_to_num(np.maximum(self.inequalities, 0).sum(1), nan=np.inf, posinf=np.inf)

    def take(self, index: np.ndarray | slice) -> "Rows":
        return Rows(*(field[index] for field in self))

    def ranked(self) -> "Rows":
        return self.take(np.lexsort([self.values, self.violations]))


class Population:
    def __init__(self, calls: Calls, constraints: Constraints, first: np.ndarray) -> None:
        self.calls, self.constraints, self.size = calls, constraints, len(first)
        self._unranked: list[Rows] = []
        self.first = self._best = self.evaluate(first).ranked()
        self._unranked.clear()

    def evaluate(self, points: np.ndarray) -> Rows:
        points, inequalities = self.constraints.place(points)
        values, feasible = np.full(len(points), np.inf), (inequalities <= 0).all(1)
        values[feasible] = self.calls.values(points[feasible])
        self.enter(rows := Rows(points, values, inequalities))
        return rows

    def enter(self, rows: Rows) -> None:
        self._unranked.append(rows)

    @property
    def best(self) -> Rows:
        """Best first. Of equal points, the earlier one leads."""
        if self._unranked:
            self._best = Rows.joined([self._best, *self._unranked]).ranked().take(slice(self.size))
            self._unranked.clear()
        return self._best

    @property
    def feasible(self) -> bool:
        return bool(self.best.violations[0] == 0)

    def result(self, nit: int, message: str, success: bool) -> OptimizeResult:
        points, values, _ = self.best
        result = OptimizeResult(
            x=points[0].copy(),
            fun=values[0],
            nfev=self.calls.count,
            nit=nit,
            message=message,
            success=success and self.feasible,
            population=points.copy(),
            population_energies=values.copy(),
        )
        if self.constraints:
            result.constr = self.constraints.violations(points[0])
            result.constr_violation = result.maxcv = np.concatenate(result.constr).max(initial=0)
        return result
