"""The runs of a cell: by `minimize` or by a plain function, on one problem or on BBOB's instances."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from coa_jax.api.minimize import minimize
from coa_jax.core.hits import NEVER, Targets
from coa_jax.methods.protocol import Method
from coa_jax.runtime.status import Status
from coa_jax.study import bbob, steps
from coa_jax.study.design import Cell
from coa_jax.study.evaluator import Evaluator
from coa_jax.study.recipes import ProblemRecipe
from coa_jax.study.rivals import Meter, Rival
from coa_jax.study.store import Record


def run(cell: Cell, method: Method | Rival, problem: ProblemRecipe) -> Record:
    """Of the facts, it has only the loop and the precision."""
    if number := cell.problem.instances and bbob.number_in(problem.name):
        instances = enumerate(cell.problem.instances or [])
        return _joined([_on_instance(cell, method, number, which, run) for run, which in instances])
    fun, bounds = problem.make(cell.dim)
    targets = _targets(cell, cell.problem.optimum)
    if isinstance(method, Rival):
        rows = Evaluator(fun, bounds, problem.jit if problem.source else True)
        return _joined([_by_rival(cell, method, rows, bounds, targets, run) for run in range(cell.runs)])
    return _by_minimize(cell, method, fun, bounds, targets, runs=cell.runs, seed=cell.seed, jit=problem.jit)


def seed_of(cell: Cell, run: int) -> int:
    """From 1 to 2³¹ − 1, which every library takes. To pycma, 0 would mean the clock."""
    return 1 + int(np.random.SeedSequence(cell.seed, spawn_key=[run]).generate_state(1)[0]) % (2**31 - 1)


def _targets(cell: Cell, optimum: float | None) -> Targets | None:
    if optimum is None:
        return None
    values = [optimum + error for error in cell.targets]
    return Targets(values, values[-1] if cell.stop_when_solved else None)


def _on_instance(cell: Cell, method: Method | Rival, number: int, which: int, run: int) -> Record:
    rows, bounds, optimum = bbob.instance(number, cell.dim, which)
    targets = _targets(cell, optimum)
    if isinstance(method, Rival):
        record = _by_rival(cell, method, rows, bounds, targets, run)
    else:
        options = {"runs": 1, "seed": seed_of(cell, run), "jit": False, "batched": True}
        record = _by_minimize(cell, method, rows, bounds, targets, **options)
    values = {name: array for name, array in record._asdict().items() if name.endswith("fun")}
    errors = {name: array - optimum for name, array in values.items() if array is not None}
    return record._replace(**errors, instance=np.array([which]), shift=np.array([optimum]))


def _by_rival(
    cell: Cell, rival: Rival, rows: Callable, bounds: Any, targets: Targets | None, run: int
) -> Record:
    noted, final = targets or (None, None)
    meter = Meter(rows, bounds, cell.max_evals, final)
    rival.run(meter, bounds, cell.max_evals, seed_of(cell, run))
    arrays = steps.arrays([meter.steps], steps.moments(cell.max_evals), noted)
    return Record(
        {"loop": "own", "dtype": "float64"}, best_x=meter.x, outside=np.array([meter.outside]), **arrays
    )


def _by_minimize(
    cell: Cell, method: Method, fun: Callable, bounds: Any, targets: Any, **options: Any
) -> Record:
    # Every value reaches the first of these, which so gives the first evaluation.
    targets = targets and targets._replace(noted=[sys.float_info.max, *targets.noted])
    result = minimize(fun, bounds, method=method, max_evals=cell.max_evals, target=targets, **options)
    if np.any(result.status == Status.INTERRUPTED):
        raise KeyboardInterrupt  # `minimize` turned it into a result, but half a cell is none
    # The ledger's moments are spread half evenly and half logarithmically, and so are these.
    length = result.history.nfev.shape[1]
    kept = np.linspace(0, length - 1, min(length, steps.MOMENTS)).round().astype(int)
    nit, nfev, values = (column[:, kept] for column in result.history)
    facts = {"loop": result.loop, "dtype": result.dtype.name}
    record = Record(facts, result.fun, nit.astype(np.int32), nfev.astype(np.int32), values, result.best.x)
    if (hits := result._hits) is None:
        return record
    return record._replace(
        hit_nfev=np.where(hits.nfev == NEVER, 0, hits.nfev)[:, 1:],
        hit_fun=np.array(hits.value[:, 1:]),
        first_fun=np.where(hits.nfev[:, 0] == 1, hits.value[:, 0], np.nan),
    )


def _joined(runs: list[Record]) -> Record:
    """From a record for each run. A shorter history repeats its last entry."""

    def stacked(name: str) -> np.ndarray:
        rows = [getattr(run, name)[0] for run in runs]
        if name.startswith("history"):
            longest = max(map(len, rows))
            rows = [np.pad(row, (0, longest - len(row)), mode="edge") for row in rows]
        return np.stack(rows)

    best = runs[np.argsort(stacked("fun"))[0]]  # NumPy sorts NaN last
    by_run = [name for name in Record._fields if name not in ("facts", "best_x")]
    arrays: dict = {name: stacked(name) for name in by_run if getattr(best, name) is not None}
    return best._replace(**arrays)
