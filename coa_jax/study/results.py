"""A study's folder, read for analysis."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from coa_jax.study import statistics, store
from coa_jax.study.design import Cell, Design
from coa_jax.study.store import Inventory, Record

_COLUMNS = ["dim", "problem", "category", "method", "run", "fun", "error", "nfev", "nit", "kappa", "seconds"]
_COLUMNS += ["instance", "outside"]
_HISTORY = ["dim", "problem", "method", "run", "nfev", "fun", "error"]


class Results(NamedTuple):
    design: Design
    inventory: Inventory
    runs: pd.DataFrame


def read(folder: Path) -> Results:
    design = store.read_design(folder)
    inventory = store.take_inventory(folder, design)
    rows = [row for cell, record in inventory.finished for row in _rows(cell, record)]
    return Results(design, inventory, pd.DataFrame(rows, columns=_COLUMNS))


def scores(cell: Cell, values: np.ndarray) -> np.ndarray:
    """What methods are judged by: the error if the optimum is known, and otherwise the value."""
    optimum = cell.problem.optimum
    return statistics.nan_as_worst(
        values.astype(float) if optimum is None else statistics.errors(values, optimum)
    )


def seconds_per_run(record: Record) -> float:
    """The runs of a cell advance together, so this is their share of its time. Compilation is left out."""
    return max(record.facts["seconds"] - record.facts["compile_seconds"], 0) / len(record.fun)


def kappas(record: Record) -> list[float]:
    return list(map(statistics.kappa, record.history_nit, record.history_fun))


def joined(parts: list[dict], columns: list[str]) -> pd.DataFrame:
    """One table from the columns of many."""
    return (
        pd.concat(map(pd.DataFrame, parts), ignore_index=True)[columns]
        if parts
        else pd.DataFrame(columns=columns)
    )


def names(cell: Cell) -> dict:
    return {"dim": cell.dim, "problem": cell.problem.label, "method": cell.method.label}


def history(results: Results) -> pd.DataFrame:
    """Each run's best value so far, at each moment that was kept."""
    parts = []
    for cell, record in results.inventory.finished:
        run, moment = np.nonzero(np.diff(record.history_nfev, prepend=0))
        fun, error = _values_and_errors(cell, record, record.history_fun[run, moment], run)
        parts.append(
            names(cell) | {"run": run, "nfev": record.history_nfev[run, moment], "fun": fun, "error": error}
        )
    return joined(parts, _HISTORY)


def _values_and_errors(cell: Cell, record: Record, stored: np.ndarray, run: np.ndarray) -> tuple:
    optimum = np.nan if cell.problem.optimum is None else cell.problem.optimum
    return stored if record.shift is None else stored + record.shift[run], statistics.errors(stored, optimum)


def _rows(cell: Cell, record: Record) -> list[tuple]:
    runs = np.arange(len(record.fun))
    unknown = np.full(len(runs), np.nan)
    columns = (
        runs,
        *_values_and_errors(cell, record, record.fun, runs),
        record.history_nfev[:, -1] if record.facts.get("counted", True) else unknown,
        unknown if record.facts["loop"] in ("own", "imported") else record.history_nit[:, -1],
        np.array(kappas(record)),
        np.full(len(runs), seconds_per_run(record)),
        unknown if record.instance is None or not record.instance.all() else record.instance,
        record.outside if record.outside is not None else unknown if record.imported else 0 * runs,
    )
    first = (cell.dim, cell.problem.label, cell.problem.category, cell.method.label)
    return [(*first, *row) for row in zip(*(column.tolist() for column in columns), strict=True)]
