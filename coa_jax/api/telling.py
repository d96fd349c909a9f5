"""Reading the values that `Optimizer.tell` is given, and scoring the points that nobody may evaluate."""

from typing import Any

import numpy as np

from coa_jax.core.score import Measurement
from coa_jax.loops.dialogue import Dialogue
from coa_jax.problem import returns
from coa_jax.problem.evaluation import Evaluation
from coa_jax.problem.objective import Objective


def by_point(told: Any, count: int, objectives: int | None = None) -> np.ndarray | list[Evaluation]:
    """What `tell` was given, as plain values or else as an `Evaluation` for each point."""

    def values_of(values: Any) -> np.ndarray:
        if objectives:
            return _rows(values, count, objectives)
        demand = f"tell needs one real number for each of the {count} points that ask gave"
        array = returns.real_array(values, np, demand, verb="got")
        if array.shape not in ((count,), (count, 1)):
            hint = "; for several objectives, make the Optimizer with objectives=" * (
                array.ndim == 2 and len(array) == count
            )
            raise ValueError(f"{demand}, but it got shape {array.shape}{hint}")
        return array.ravel()

    if isinstance(told, Evaluation):
        blank = [None] * count
        values = values_of(told.value)
        table = blank if told.constraints is None else _table(told.constraints, count)
        return list(map(Evaluation, values, table, returns.infos("batched", told, count) or blank))
    if isinstance(told, list | tuple) and any(isinstance(each, Evaluation) for each in told):
        told = [each if isinstance(each, Evaluation) else Evaluation(each) for each in told]
        values_of([each.value for each in told])
        return told
    return values_of(told)


def _rows(values: Any, count: int, objectives: int) -> np.ndarray:
    """One NaN may stand for all values of a point."""
    demand = f"tell needs a row of {objectives} real numbers for each of the {count} points that ask gave"
    if isinstance(values, list | tuple):
        values = [[row] * objectives if isinstance(row, float) and np.isnan(row) else row for row in values]
    array = returns.real_array(values, np, demand, verb="got")
    if array.shape != (count, objectives):
        raise ValueError(f"{demand}, but it got shape {array.shape}")
    return array


def _table(constraints: Any, count: int) -> np.ndarray:
    try:
        if isinstance(constraints, list | tuple) and constraints and not any(map(np.ndim, constraints)):
            constraints = [constraints]  # a number for each point
        return returns.own_table("batched", constraints, count, np)
    except ValueError:
        raise ValueError(
            f"the constraints of an Evaluation that holds all {count} points must be an array of shape "
            f"({count},) or ({count}, m), or a list or dict of such arrays"
        ) from None


def enter(told: np.ndarray | list[Evaluation], rows: np.ndarray, objective: Objective, now: Dialogue) -> None:
    pending, points = now.pending, now.points
    if isinstance(told, np.ndarray) and pending.found.violation is None and not objective.several:
        with np.errstate(over="ignore"):
            pending.enter(rows, Measurement(told))
        return
    for row, value in zip(rows[:, None], told, strict=True):
        outputs = objective.call(objective.present(points[row]))
        pending.read(row, objective, points[row], [*outputs[:-1], value])


def screened(objective: Objective, now: Dialogue) -> Dialogue:
    """With the points that `keep_feasible` bars scored, and moved on if none are left."""
    while objective.guarded and not now.done:
        for row in now.missing[:, None]:
            point = now.points[row]
            outputs = objective.call(objective.present(point))
            with np.errstate(over="ignore", invalid="ignore"):
                found, barred = objective.read_constraints(point, outputs, np)
            if barred[0]:
                now.pending.enter(row, found._replace(value=np.nan))
        if len(now.missing):
            break
        now = now.told()
    return now
