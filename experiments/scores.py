"""Tables with a row for each contender, from the stored runs of a suite or of a comparison's studies.

An entry that covers only some of its column's runs says so, and gives our figure on those same runs.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from coa_jax.study.design import TARGETS
from experiments import store
from experiments.markdown_table import markdown_table
from experiments.runner import Case, Suite
from experiments.studies import Comparison

ABSENT = "not run"
BBOB_GROUPS = {f"F{a}–{b}": range(a, b + 1) for a, b in ((1, 5), (6, 9), (10, 14), (15, 19), (20, 24))}

Runs = dict[Case, Any]  # each a stored row, with `error` and `evals`
Score = Callable[[Runs], str]


class Results(NamedTuple):
    cases: list[Case]
    runs: dict[str, Runs]  # by contender, the last of which is ours

    def of(self, name: str, cases: Iterable[Case]) -> Runs:
        return {case: self.runs[name][case] for case in cases if case in self.runs[name]}


def of_suite(suite: Suite) -> Results:
    runs: dict[str, Runs] = {name: {} for name in suite.contenders}
    for (name, *case), [row] in store.read(suite.table).items():
        runs[name][Case(*case)] = row
    return Results(suite.cases, runs)


def of_studies(comparison: Comparison) -> Results:
    cells = [cell for study in comparison.studies.values() for cell in study.design.cells()]
    cells.sort(key=lambda cell: (cell.dim, cell.max_evals))
    cases = [Case(c.problem.label, c.dim, c.max_evals, run + 1) for c in cells for run in range(c.runs)]
    runs: dict[str, Runs] = {cell.method.label: {} for cell in cells}
    for (name, *place), rows in store.read(comparison.table).items():
        runs[name] |= {Case(*place, row.run + 1): row for row in rows}
    return Results(list(dict.fromkeys(cases)), runs)


def table(
    results: Results, title: Callable[[Case], str], score: Score, what: str, total: bool = False
) -> str:
    """A row for each contender that has run, and a column for each title."""
    *_, ours = results.runs

    def entry(name: str, cases: list[Case]) -> str:
        if not (runs := results.of(name, cases)):
            return ABSENT
        if len(runs) == len(cases):
            return score(runs)
        same = results.of(ours, runs)
        beside = f"; {ours} {score(same)}" if name != ours and len(same) == len(runs) else ""
        return f"{score(runs)} (on {len(runs)} of {len(cases)} runs{beside})"

    def where_run(title: str, cases: list[Case]) -> tuple[str, list[Case]]:
        """A column that we have run only in part is cut to that part for all."""
        if 0 < len(done := list(results.of(ours, cases))) < len(cases):
            return f"{title} ({len(done)} of {len(cases)} runs)", done
        return title, cases

    columns: dict[str, list[Case]] = {"All": results.cases} if total else {}
    for case in results.cases:
        columns.setdefault(title(case), []).append(case)
    columns = dict(where_run(*column) for column in columns.items())
    names = [name for name, runs in results.runs.items() if runs]
    rows = [[name, *(entry(name, cases) for cases in columns.values())] for name in names]
    return markdown_table([what, *columns], rows)


def size(case: Case) -> str:
    return f"D = {case.dim}, {case.budget // case.dim:,}·D"


def targets_reached(runs: Runs) -> str:
    return f"{np.less_equal.outer([row.error for row in runs.values()], TARGETS).mean():.1%}"
