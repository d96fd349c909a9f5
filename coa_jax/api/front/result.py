"""What `pareto` reports."""

import dataclasses
import functools
import os
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from coa_jax.api import result_file, summary
from coa_jax.api.front import indicators, plotting, views
from coa_jax.api.result import check_run, select, stacked
from coa_jax.problem.directions import signs_of
from coa_jax.runtime.saving import storage
from coa_jax.runtime.status import succeeded


class History(NamedTuple):
    nit: np.ndarray
    nfev: np.ndarray
    hypervolume: np.ndarray


class _Pair(NamedTuple):
    x: Any
    fun: np.ndarray


class Pick(_Pair):
    """One point of a front. It unpacks as `x` and `fun`, and also has its `info`, its `row` and its `run`."""

    info: Any
    row: int
    run: int


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParetoResult:
    """A front of trade-offs, in NumPy values and in the order of the first objective, best first.

    With `runs=r`, each array has a leading axis of r, and shorter fronts are padded with NaN.
    `nfev`, `nit`, `success`, `status`, `message`, `method`, `seed`, `runs`, `loop`, `dtype` and `note` are as
    in a `Result`.

    Attributes:
        x: The points, as an (n, D) array, or with named bounds a pytree with a leading axis of n.
        fun: Their values, (n, M), with the signs that the objective gave them. No row dominates another.
        size: n. It is 0 if no point had finite values.
        maxcv: 0, unless no feasible point was found. The front then holds those that came nearest,
            and this is their largest violation.
        info: What the objective's `Evaluation` gave with each point, stacked if they are alike, or None.
            With runs, a list of each run's.
        directions: "minimize" or "maximize" for each objective.
        history: The arrays `nit`, `nfev` and `hypervolume`, at up to 24 moments, against the default
            reference. It measures all the trade-offs that the search held, of which the front is a choice.

    Examples:
        >>> import coa_jax as coa
        >>> result = coa.pareto(lambda x: (x @ x, (x - 1) @ (x - 1)), [(-5, 5)] * 2, max_evals=2000, seed=0)
        >>> result.x.shape, result.fun.shape
        ((100, 2), (100, 2))
        >>> print(f"{result.hypervolume(ref=[2, 2]):.1f}")
        3.3
    """

    x: Any
    fun: np.ndarray
    size: Any
    maxcv: Any
    nfev: Any
    nit: Any
    status: Any
    directions: tuple[str, ...]
    method: str
    seed: int
    runs: int | None
    loop: str
    dtype: np.dtype
    note: str
    _points: Any  # those of all runs in a row. With no padding, whole numbers keep their type
    _infos: list | None  # in the same order
    _history_counts: np.ndarray  # these two always have an axis of runs
    _history_values: np.ndarray

    @property
    def success(self) -> bool:
        return bool(np.all(succeeded(self.status)))

    @property
    def message(self) -> str:
        return summary.message(self)

    @property
    def info(self) -> Any:
        if not self._infos:
            return None
        return stacked(self._infos) if self.runs is None else [self.run(i).info for i in range(self.runs)]

    @functools.cached_property
    def history(self) -> History:
        ref = self._reference(None)
        volumes = [[indicators.hypervolume(values, ref) for values in run] for run in self._history_values]
        columns = *np.moveaxis(self._history_counts, -1, 0), np.array(volumes)
        return History(*(column[0] if self.runs is None else column for column in columns))

    def run(self, index: int) -> "ParetoResult":
        """One run's result."""
        check_run(index, self.runs)
        if self.runs is None:
            return self
        size, end = int(self.size[index]), int(np.cumsum(self.size)[index])
        points = select(self._points, slice(end - size, end))
        fresh = np.diff(self._history_counts[index, :, 1], prepend=0) > 0
        return dataclasses.replace(
            self,
            x=points,
            fun=self.fun[index, :size],
            size=size,
            maxcv=self.maxcv[index],
            nfev=int(self.nfev[index]),
            nit=int(self.nit[index]),
            status=int(self.status[index]),
            runs=None,
            _points=points,
            _infos=self._infos and self._infos[end - size : end],
            _history_counts=self._history_counts[index, fresh][None],
            _history_values=self._history_values[index, fresh][None],
        )

    @property
    def best(self) -> "ParetoResult":
        """The result of the run with the greatest hypervolume, among those that are most nearly feasible."""
        return self if self.runs is None else self.run(int(np.lexsort((-self.hypervolume(), self.maxcv))[0]))

    def hypervolume(self, ref: Any = None) -> Any:
        """The volume that the front dominates, up to a reference point; with runs, an array of them.

        It is 0 for an infeasible front. Beyond five objectives it is an estimate.

        Args:
            ref: The worst value of interest in each objective. By default it lies a tenth of the front's
                range beyond its worst value, the same for all runs. Give one to compare two results.
        """
        ref = self._reference(ref)
        measured = [indicators.hypervolume(values, ref) for values in views.minimised(self)]
        volumes = np.where(np.ravel(self.maxcv) == 0, measured, 0.0)
        return float(volumes[0]) if self.runs is None else volumes

    def pick(self, weights: Any = None) -> Pick:
        """One trade-off, from all runs. It has `x`, `fun`, `info`, and the `row` and `run` where it stands.

        Args:
            weights: How much each objective matters, whatever its units. Each objective's distance from its
                best is taken as a share of its range and multiplied by its weight, and the point whose
                largest product is least wins. By default it is the knee, which bulges most towards the
                ideal point; on a straight or concave front it is the point that equal weights give.
        """
        places, values = views.pooled(self)
        if not len(places):
            raise ValueError(f"the front is empty, so there is nothing to pick. {self.message}")
        if weights is None:
            place = places[indicators.knee(values)]
        else:
            weights = indicators.vector("weights", weights, len(self.directions))
            if weights.min() < 0 or not weights.any():
                raise ValueError(
                    "weights must be at least 0, and not all 0; directions says what is maximised"
                )
            place = places[indicators.compromise(values, weights)]
        run, row = (int(part[place]) for part in views.rows(self))
        pick = Pick(select(self._points, place), (self.fun if self.runs is None else self.fun[run])[row])
        pick.info, pick.row, pick.run = self._infos[place] if self._infos else None, row, run
        return pick

    def plot(self, ax: Any = None, labels: Any = None) -> Any:
        """Draw the front and its default pick on a Matplotlib axes, a new one by default, and return it.

        Two or three objectives make a scatter, and more make parallel coordinates. `labels` names them.
        It needs the `plot` extra.
        """
        return plotting.plot_front(self, ax, labels)

    def save(self, path: str | os.PathLike) -> None:
        """Write the result to a file for `load`, atomically. It refuses to replace a checkpoint."""
        storage.write_result(path, *result_file.pack(self))

    def to_dataframe(self, table: str = "front") -> Any:
        """A pandas table. It needs the `study` extra.

        Args:
            table: "front" has a row for each point: the variables, `fun[0]`, `fun[1]` and so on, and the
                entries of `info`; with runs also `run`, and for an infeasible front `maxcv`. "runs" has a
                row for each run. "history" has `run`, `nit`, `nfev` and `hypervolume`.
        """
        return views.to_dataframe(self, table)

    def __repr__(self) -> str:
        return views.as_text(self)

    def _reference(self, ref: Any) -> np.ndarray:
        if ref is None:
            return indicators.reference(views.pooled(self)[1])
        return signs_of(self.directions) * indicators.vector("ref", ref, len(self.directions))
