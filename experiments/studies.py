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
from coa_jax.study import runner, study_file
from coa_jax.study.design import Cell
from coa_jax.study.recipes import MethodRecipe
from coa_jax.study.sources import Failure
from coa_jax.study.store import Record
from coa_jax.study.study_file import Study
from experiments import store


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


class CountedRun(NamedTuple):
    run: int
    error: float
    evals: int
    library: str


class Comparison:
    """The study files of a folder, or those that match. In all of them, a label means the same method."""

    def __init__(self, folder: Path, table: Path, files: str = "*.toml", row: type = Run) -> None:
        self._folder, self._files, self.table = folder, files, store.Table(table, Key, row)

    @functools.cached_property
    def studies(self) -> dict[str, Study]:
        return {path.stem: study_file.read(path) for path in sorted(self._folder.glob(self._files))}

    @functools.cached_property
    def errors(self) -> dict[Key, np.ndarray]:
        """Of the runs of each cell that is stored."""
        return {key: np.array([run.error for run in runs]) for key, runs in store.read(self.table).items()}

    def complete(self, arguments: argparse.Namespace) -> None:
        """Run the cells that the table lacks, and store each as it finishes."""
        stale = {Key.of(cell) for study in self.studies.values() for cell in _matching(study, arguments.redo)}
        if stale:
            store.write(
                self.table, {key: runs for key, runs in store.read(self.table).items() if key not in stale}
            )
        stored = set(store.read(self.table))
        for study in self.studies.values():
            cells = _matching(study, arguments.only or arguments.redo or ["*"])
            if missing := [cell for cell in cells if Key.of(cell) not in stored]:
                runner.run(study, missing, arguments.workers, functools.partial(self._add, study))
                stored.update(map(Key.of, missing))
        vars(self).pop("errors", None)

    def _add(self, study: Study, cell: Cell, outcome: Record | Failure) -> None:
        if isinstance(outcome, Failure):
            raise SystemExit(f"{cell} failed: {explain(outcome)}")
        library = _library(study.methods[cell.method.label], outcome.facts["versions"])
        runs = []
        for run, error in enumerate(outcome.fun - cell.problem.optimum):
            counted = CountedRun(run, float(f"{error:.10g}"), int(outcome.history_nfev[run, -1]), library)
            runs.append([getattr(counted, name) for name in self.table.row._fields])
        store.update(self.table, {Key.of(cell): runs})
        outside = 0 if outcome.outside is None else outcome.outside.sum()
        print(f"{cell}" + f"; {outside:,} points outside the box" * bool(outside), flush=True)


def _library(method: MethodRecipe, versions: dict[str, str]) -> str:
    """`versions` has all that a rival's file has imported so far, for its other functions too."""
    used = method.make().optimise.__code__.co_names if method.source else ()
    names = sorted(versions.keys() & {name.partition(".")[0] for name in used}) or ["coa-jax"]
    return " ".join(f"{name} {versions[name]}" for name in names)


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
    made.add_argument("--only", nargs="+", metavar="PATTERN", help="run only these jobs")
    made.add_argument("--redo", nargs="+", metavar="PATTERN", default=[], help="run these jobs anew")
    made.add_argument("--workers", type=int, default=1, help="cells at once")
    return made
