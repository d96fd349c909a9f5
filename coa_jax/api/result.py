"""What `minimize` and `Optimizer` report."""

import dataclasses
import operator
import os
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from coa_jax.api import reporting, result_file, summary, tables
from coa_jax.api.plotting import plot_convergence
from coa_jax.api.reporting import History
from coa_jax.core.outcome import Outcome
from coa_jax.loops.planning import Setup
from coa_jax.problem.layout import Layout, on_arrays, refill
from coa_jax.runtime.saving import storage
from coa_jax.runtime.status import succeeded

SIGNS = {"minimize": 1, "maximize": -1}  # what turns the user's values into those of the search, and back


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of a search, in NumPy values. With `runs=n`, each array has a leading axis of n.

    Attributes:
        x: The best point, in the form of the bounds. It is NaN if `nfev` is 0.
        fun: Its value. Under noise, the mean of fresh evaluations there.
        fun_error: Under noise, the standard error of `fun`, or NaN if that is a single draw. Otherwise None.
        maxcv: Its largest constraint violation, beyond the tolerance of equalities; 0 if it is feasible.
        nfev: The evaluations spent.
        nit: The generations after the first batch.
        success: One bool: whether every run ended in good order with a finite, feasible point.
        status: Why each run stopped, as a number.
        message: The same in words.
        converged: Whether each run had settled, to `tol` or else to 1e-6. A search may settle in a local
            minimum.
        info: What the objective's `Evaluation` gave with the best point, or None. The runs' infos are
            stacked if they are alike, and otherwise make a list.
        direction: "minimize" or "maximize". Every value here has the sign that the objective gave it.
        method: What ran: the method's name, and for "auto" the methods that it used.
        population: The last members that were evaluated, best first: by violation, then by value. Shorter
            ones are padded with NaN. If the method no longer holds `x`, as after a polish or a fresh start,
            `x` takes the place of the worst. A member whose value is NaN may be left out.
        population_energies: Their values.
        history: The best value so far at up to 256 moments, as the arrays `nit`, `nfev` and `fun`.
            A run that stopped early repeats its last entry.
        seed: The seed, which repeats this result.
        runs: The number of runs, or None if `runs` was not given.
        loop: "compiled" or "host".
        dtype: The precision of the search.
        note: Why the objective was not compiled, or not run in float64. Otherwise empty.

    Examples:
        >>> import coa_jax as coa
        >>> result = coa.minimize(lambda x: x @ x + 1, [(-5, 5)] * 2, max_evals=1000, seed=0)
        >>> result.success, result.message
        (True, 'The evaluation budget was spent.')
        >>> result.x.shape, result.loop
        ((2,), 'compiled')
    """

    x: Any
    fun: Any
    maxcv: Any
    nfev: Any
    nit: Any
    status: Any
    population: Any
    population_energies: np.ndarray
    history: History
    seed: int
    runs: int | None
    loop: str
    dtype: np.dtype
    note: str
    _members: Any
    # A result that version 0.1.0 pickled has only these defaults.
    converged: Any = None
    fun_error: Any = None
    direction: str = "minimize"
    method: str | None = None
    _infos: list | None = None
    _late_gain: Any = 0
    _hits: Any = None
    _seems_noisy: bool = False

    @property
    def info(self) -> Any:
        if self._infos is None or all(info is None for info in self._infos):
            return None
        return self._infos[0] if self.runs is None else stacked(self._infos)

    @property
    def success(self) -> bool:
        return bool(np.all(succeeded(self.status)))

    @property
    def message(self) -> str:
        return summary.message(self)

    def run(self, index: int) -> "Result":
        """One run's result."""
        count = self.runs or 1
        check_run(index, self.runs)
        if self.runs is None:
            return self
        members = int(self._members[index])
        fresh = np.diff(self.history.nfev[index], prepend=0) > 0
        return dataclasses.replace(
            self,
            x=select(self.x, index),
            fun=self.fun[index],
            fun_error=None if self.fun_error is None else self.fun_error[index],
            maxcv=self.maxcv[index],
            nfev=int(self.nfev[index]),
            nit=int(self.nit[index]),
            status=int(self.status[index]),
            population=select(self.population, np.s_[index, :members]),
            population_energies=self.population_energies[index, :members],
            history=History(*(column[index, fresh] for column in self.history)),
            runs=None,
            _members=members,
            converged=None if self.converged is None else bool(self.converged[index]),
            _infos=self._infos and [self._infos[index]],
            _late_gain=np.broadcast_to(self._late_gain, count)[index],
        )

    @property
    def best(self) -> "Result":
        """The best run's result."""
        if self.runs is None:
            return self
        return self.run(int(np.lexsort((SIGNS[self.direction] * self.fun, self.maxcv))[0]))

    def plot(self, ax: Any = None) -> Any:
        """Draw convergence on a Matplotlib axes, a new one by default, and return it.

        It needs the `plot` extra.
        """
        label = "best value" if self.fun_error is None else "mean value at the answer"
        return plot_convergence(self.history.nfev, self.history.fun, ax, label, SIGNS[self.direction])

    def save(self, path: str | os.PathLike) -> None:
        """Write the result to a file for `load`, atomically. It refuses to replace a checkpoint."""
        storage.write_result(path, *result_file.pack(self))

    def to_dataframe(self, table: str = "runs") -> Any:
        """A pandas table. It needs the `study` extra.

        Args:
            table: "runs" has a row for each run: the variables, `fun`, `maxcv`, `nfev`, `nit`, `status`,
                `converged` and the entries of `info`. "history" has `run`, `nit`, `nfev` and `fun`.
                "population" has a row for each member: `run`, the variables and `fun`.
        """
        return tables.to_dataframe(self, table)

    def __repr__(self) -> str:
        return summary.as_text(self)


def check_run(index: int, runs: int | None) -> None:
    if not -(runs or 1) <= operator.index(index) < (runs or 1):
        raise IndexError(f"there is no run {index} in a result of {runs or 1}")


def stacked(infos: list) -> Any:
    try:
        if len({jax.tree.structure(info) for info in infos}) == 1:
            columns = zip(*map(jax.tree.leaves, infos), strict=True)
            return refill(infos[0], iter([_column(leaves) for leaves in columns]))
    except (TypeError, ValueError):  # their shapes differ, or a dict's keys cannot be sorted
        pass
    return list(infos)


def _column(leaves: tuple) -> np.ndarray:
    if not all(np.isscalar(leaf) or isinstance(leaf, np.ndarray | jax.Array) for leaf in leaves):
        raise TypeError("only numbers, strings and arrays are stacked")
    return np.stack(leaves)


def select(tree: Any, index: Any) -> Any:
    """A lone integer or bool is Python's, as the objective had it."""
    parts = map(on_arrays(operator.itemgetter(index)), jax.tree.leaves(tree))
    return refill(tree, (part.item() if isinstance(part, np.integer | np.bool_) else part for part in parts))


def make_result(
    outcome: Outcome, setup: Setup, infos: list, loop: str, note: str = "", direction: Any = "minimize"
) -> Result:
    """The result of a batch of outcomes. It shares no memory with the search."""
    method = reporting.what_ran(setup.plan.method, outcome.spent_by_engine)
    result = assemble(
        outcome, setup.layout, infos, direction, seed=setup.seed, loop=loop, note=note, method=method
    )
    return result.run(0) if setup.runs is None else result


def assemble(outcome: Outcome, layout: Layout, infos: list, direction: str, **facts: Any) -> Result:
    """With an axis of runs. `facts` are the fields that an outcome does not hold."""
    fields = reporting.fields_of(outcome, layout, SIGNS[direction])
    return Result(**fields, _infos=infos, direction=direction, **facts)
