"""The final error of each run of the quality benchmark."""

from importlib import metadata
from typing import NamedTuple

import numpy as np

from experiments import store
from experiments.quality.entrants import Case, Entrant


class Key(NamedTuple):
    suite: str
    dim: int
    evals_per_dim: int
    method: str
    function: int


class Run(NamedTuple):
    run: int
    error: float
    library: str


TABLE = store.Table(store.RESULTS / "quality.csv.gz", Key, Run)


def job_name(case: Case, method: str) -> str:
    return f"{case.suite}-d{case.dim}-b{case.evals_per_dim}-{method}"


def missing(cells: store.Cells, case: Case, method: str) -> list[int]:
    return [number for number in case.numbers if Key(*case, method, number) not in cells]


def errors(cells: store.Cells, case: Case, method: str) -> np.ndarray | None:
    """By function and run, or None while a function is missing."""
    if missing(cells, case, method):
        return None
    return np.array([[run.error for run in cells[Key(*case, method, number)]] for number in case.numbers])


def fill(table: store.Table, case: Case, method: str, library: str, entrant: Entrant) -> None:
    """Run the functions that are missing, and store each as it finishes."""
    if not (numbers := missing(store.read(table), case, method)):
        return
    print(f"running {job_name(case, method)}", flush=True)
    maker = f"{library} {metadata.version(library)}"
    for number, values in entrant(case, numbers):
        rows = [Run(run, float(f"{value:.10g}"), maker) for run, value in enumerate(values)]
        store.update(table, {Key(*case, method, number): rows})


def discard(table: store.Table, case: Case, method: str) -> None:
    stale = {Key(*case, method, number) for number in case.numbers}
    store.write(table, {key: rows for key, rows in store.read(table).items() if key not in stale})
