"""Running the cells that a folder lacks."""

import contextlib
from collections.abc import Callable
from typing import Any

from coa_jax.runtime.workers import pool as worker_pools
from coa_jax.runtime.workers.protocol import Crash
from coa_jax.study import compute, store
from coa_jax.study.compute import CellRecipe
from coa_jax.study.design import Cell
from coa_jax.study.sources import Failure
from coa_jax.study.store import Record
from coa_jax.study.study_file import Study


def distinct(cells: list[Cell]) -> list[Cell]:
    """Entries that differ only in their labels share a cell."""
    return list({store.cell_name(cell): cell for cell in cells}.values())


def run(
    study: Study, cells: list[Cell], workers: Any, ended: Callable[[Cell, Record | Failure], None]
) -> None:
    """Give `ended` each cell's record, or why it failed.

    `workers` is a number of processes or a Dask client. They need no shared disk: only this one writes.
    """

    def deliver(k: int, output: Record | Failure | Crash) -> None:
        ended(cells[k], Failure(output.reason) if isinstance(output, Crash) else output)

    recipes = [
        CellRecipe(cell, study.methods[cell.method.label], study.problems[cell.problem.label])
        for cell in cells
    ]
    if isinstance(workers, int) and workers > 1:
        workers = max(2, min(workers, len(cells)))  # with 1, a crash would take this process
    with contextlib.closing(worker_pools.start(workers, compute.attempt)) as pool:
        pool.run(recipes, deliver)
