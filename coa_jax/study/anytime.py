"""Performance at any time, from the evaluation at which each run first reached each target.

The measures are those of Hansen and others' COCO: the expected running time (ERT), and the empirical
distribution of running times (ECDF).
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from coa_jax.study.design import Cell
from coa_jax.study.results import joined, names
from coa_jax.study.store import Record

Finished = list[tuple[Cell, Record]]

_RERUN = "delete their files in cells/ and run the study again"


def lack(cell: Cell, record: Record) -> str:
    """Why a cell has no first hits, if it has none."""
    if cell.problem.optimum is None:
        return "their problems have no optimum to measure targets from"
    if record.imported and record.hit_nfev is None:
        return "they were imported without improvements = true"
    if "optimum" not in record.facts:
        return f"they are in format version 1, which did not record them. To get them, {_RERUN}"
    if record.facts["optimum"] != cell.problem.optimum:
        return f"their problem's optimum has changed since they ran. To get them, {_RERUN}"
    return ""


def gaps(finished: Finished) -> list[str]:
    """A sentence for each reason for which cells have no first hits."""
    lacking = defaultdict(list)
    for cell, record in finished:
        if reason := lack(cell, record):
            lacking[reason].append(cell.method.label)
    return [
        f"{len(methods):,} of {len(finished):,} cells ({', '.join(dict.fromkeys(methods))}) have no first "
        f"hits of targets, and so no ECDF, ERT or export to IOHanalyzer: {reason}."
        for reason, methods in lacking.items()
    ]


def with_hits(finished: Finished) -> Finished:
    return [pair for pair in finished if not lack(*pair)]


def hits(finished: Finished) -> pd.DataFrame:
    parts = []
    for cell, record in with_hits(finished):
        run, target = np.indices(record.hit_nfev.shape).reshape(2, -1)
        nfev = np.where(record.hit_nfev > 0, record.hit_nfev, np.nan).ravel()
        parts.append(names(cell) | {"run": run, "target": np.take(cell.targets, target), "nfev": nfev})
    return joined(parts, ["dim", "problem", "method", "run", "target", "nfev"])


def ert(finished: Finished) -> pd.DataFrame:
    """The evaluations of all runs, each until it reached the target or ended, over the runs that did."""
    parts = []
    for cell, record in with_hits(finished):
        reached = record.hit_nfev > 0
        spent = np.where(reached, record.hit_nfev, record.history_nfev[:, -1:]).sum(axis=0, dtype=float)
        with np.errstate(divide="ignore"):
            figures = {"successes": reached.sum(axis=0), "ert": spent / reached.sum(axis=0)}
        parts.append(names(cell) | {"target": cell.targets, "runs": len(reached)} | figures)
    return joined(parts, ["dim", "problem", "method", "target", "runs", "successes", "ert"])


def common(finished: Finished) -> Finished:
    """The cells with first hits, on the problems for which all such methods of a dimension have them."""
    methods: dict[object, set[str]] = defaultdict(set)
    for cell, _ in (usable := with_hits(finished)):
        methods[cell.dim].add(cell.method.label)
        methods[cell.dim, cell.problem.label].add(cell.method.label)
    return [
        (cell, record)
        for cell, record in usable
        if methods[cell.dim, cell.problem.label] == methods[cell.dim]
    ]


def ecdf(finished: Finished, most: int | None = None) -> pd.DataFrame:
    """The share of the pairs of a run and a target that are reached by each count of evaluations.

    Each problem has the same weight. The counts are the first, the last and all at which the share rises;
    or `most` of them, spread logarithmically.
    """
    groups = defaultdict(list)
    for cell, record in common(finished):
        groups[cell.dim, cell.method.label, cell.max_evals].append(record.hit_nfev)
    parts = []
    for (dim, method, budget), tables in groups.items():
        times = [np.sort(table[table > 0]) for table in tables]
        counts = np.geomspace(1, budget, most).round() if most else np.concatenate([[1, budget], *times])
        counts = np.unique(counts.astype(np.int64))
        shares = [
            np.searchsorted(own, counts, "right") / table.size
            for own, table in zip(times, tables, strict=True)
        ]
        parts.append({"dim": dim, "method": method, "nfev": counts, "fraction": np.mean(shares, axis=0)})
    return joined(parts, ["dim", "method", "nfev", "fraction"])
