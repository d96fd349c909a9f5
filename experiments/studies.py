"""Comparisons that are study files, and whose final errors are kept in one table of results/.

The table is a file of results as a study imports them, so it can also join a study of your own.
"""

import argparse
import fnmatch
import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coa_jax.cli.errors import explain
from coa_jax.study import imported, runner, study_file
from coa_jax.study.design import Cell
from coa_jax.study.sources import Failure
from coa_jax.study.store import Record
from coa_jax.study.study_file import Study
from experiments import store

_ALWAYS_THERE = {"python", "jax", "jaxlib", "numpy", "ioh", "coa-jax"}


class Key(NamedTuple):
    method: str
    problem: str
    dim: int
    max_evals: int

    @classmethod
    def of(cls, cell: Cell) -> "Key":
        return cls(cell.method.label, cell.problem.label, cell.dim, cell.max_evals)


class Run(NamedTuple):
    run: int
    error: float
    library: str


class Comparison:
    """The study files of a folder. In all of them, a label means the same method."""

    def __init__(self, folder: Path, table: Path) -> None:
        self._folder, self.table = folder, store.Table(table, Key, Run)

    @functools.cached_property
    def studies(self) -> dict[str, Study]:
        return {path.stem: study_file.read(path) for path in sorted(self._folder.glob("*.toml"))}

    @functools.cached_property
    def errors(self) -> dict[Key, np.ndarray]:
        """Of the runs of each cell that is stored."""
        found = {}
        for study in self.studies.values() if self.table.path.exists() else ():
            methods = imported.read(self.table.path, study.design).methods
            for cell in study.design.cells():
                if record := methods.get(cell.method.label, {}).get((cell.problem.label, cell.dim)):
                    found[Key.of(cell)] = record.fun - cell.problem.optimum
        return found

    def complete(self, arguments: argparse.Namespace) -> None:
        """Run the cells that the table lacks, and store each as it finishes."""
        chosen = [(study, _matching(study, arguments.only)) for study in self.studies.values()]
        stale = {Key.of(cell) for study in self.studies.values() for cell in _matching(study, arguments.redo)}
        if stale:
            store.write(
                self.table, {key: runs for key, runs in store.read(self.table).items() if key not in stale}
            )
        for study, cells in chosen:
            stored = store.read(self.table)
            if missing := [cell for cell in cells if Key.of(cell) not in stored]:
                runner.run(study, missing, arguments.workers, self._add)
        vars(self).pop("errors", None)

    def _add(self, cell: Cell, outcome: Record | Failure) -> None:
        if isinstance(outcome, Failure):
            raise SystemExit(f"{cell} failed: {explain(outcome)}")
        versions = outcome.facts["versions"]
        names = sorted(versions.keys() - _ALWAYS_THERE) or ["coa-jax"]
        library = " ".join(f"{name} {versions[name]}" for name in names)
        errors = (float(f"{error:.10g}") for error in outcome.fun - cell.problem.optimum)
        store.update(
            self.table, {Key.of(cell): [Run(run, error, library) for run, error in enumerate(errors)]}
        )
        outside = 0 if outcome.outside is None else outcome.outside.sum()
        print(f"{cell}" + f"; {outside:,} points outside the box" * bool(outside), flush=True)


def _matching(study: Study, patterns: list[str]) -> list[Cell]:
    def job(cell: Cell) -> str:
        suite = cell.problem.label.partition(":")[0]
        return f"{suite}-d{cell.dim}-b{cell.max_evals // cell.dim}-{cell.method.label}"

    return [
        cell for cell in study.design.cells() if any(fnmatch.fnmatch(job(cell), each) for each in patterns)
    ]


def parser(description: str | None) -> argparse.ArgumentParser:
    epilog = (
        "A job is one method on one suite, named with its budget per variable: cec2017-d10-b1000-coa-plus."
    )
    made = argparse.ArgumentParser(
        description=description, epilog=epilog, formatter_class=argparse.RawTextHelpFormatter
    )
    made.add_argument("--only", nargs="+", metavar="PATTERN", default=["*"], help="run only these jobs")
    made.add_argument("--redo", nargs="+", metavar="PATTERN", default=[], help="discard these jobs' runs")
    made.add_argument("--workers", type=int, default=1, help="cells at once")
    return made
