"""The runs of the COA paper's three studies, in one table.

It keeps what the comparison with the paper needs. Histories and best points stay in a study's own folder.
"""

from pathlib import Path
from typing import NamedTuple

from coa_jax.study import results
from coa_jax.study.design import Cell
from coa_jax.study.store import Record
from experiments import store


class Key(NamedTuple):
    method: str  # with its settings and without its label, so that the studies share the default COA
    problem: str
    dim: int
    max_evals: int
    runs: int
    seed: int


class Run(NamedTuple):
    run: int
    fun: float
    kappa: float
    versions: str


TABLE = store.Table(store.RESULTS / "paper.csv.gz", Key, Run)


def key_of(cell: Cell) -> Key:
    settings = (f"{name}={cell.method.settings[name]}" for name in sorted(cell.method.chosen))
    method = " ".join([cell.method.identity["name"], *settings])
    return Key(method, cell.problem.identity["name"], cell.dim, cell.max_evals, cell.runs, cell.seed)


def rows_of(record: Record) -> list[Run]:
    """Values keep every bit, since ties decide ranks. κ is only ever averaged."""
    versions = " ".join(f"{name}={version}" for name, version in record.facts["versions"].items())
    figures = zip(record.fun.tolist(), results.kappas(record), strict=True)
    return [Run(run, fun, float(f"{kappa:.6g}"), versions) for run, (fun, kappa) in enumerate(figures)]


def finished_in(folder: Path) -> dict[Key, list[Run]]:
    """The cells in the folder of a `coa study`."""
    return {key_of(cell): rows_of(record) for cell, record in results.read(folder).inventory.finished}
