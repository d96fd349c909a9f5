"""Print the tables of the benchmark of `method="auto"` from the stored runs.

An entry that covers only some of its column's runs says so, and gives our figure on those same runs.
"""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from experiments import store
from experiments.auto import coco, g_problems
from experiments.auto.constrained import SCALED
from experiments.auto.first_calls import CALLS
from experiments.auto.runs import Case, Key, Row, Suite
from experiments.auto.suites import SUITES
from experiments.markdown_table import markdown_table

ABSENT = "not run"

Runs = dict[Case, Row]
Score = Callable[[Runs], str]


def runs_of(cells: store.Cells, name: str, cases: Iterable[Case]) -> Runs:
    return {case: cells[key][0] for case in cases if (key := Key(name, *case)) in cells}


def entry(cells: store.Cells, name: str, ours: str, cases: list[Case], score: Score) -> str:
    if not (runs := runs_of(cells, name, cases)):
        return ABSENT
    if len(runs) == len(cases):
        return score(runs)
    same = runs_of(cells, ours, runs)
    beside = f"; {ours} {score(same)}" if name != ours and len(same) == len(runs) else ""
    return f"{score(runs)} (on {len(runs)} of {len(cases)} runs{beside})"


def _where_run(cells: store.Cells, ours: str, title: str, cases: list[Case]) -> tuple[str, list[Case]]:
    """A column that we have run only in part is cut to that part for all."""
    done = list(runs_of(cells, ours, cases))
    return (
        (f"{title} ({len(done)} of {len(cases)} runs)", done)
        if 0 < len(done) < len(cases)
        else (title, cases)
    )


def comparison(
    cells: store.Cells,
    suite: Suite,
    title: Callable[[Case], str],
    score: Score,
    what: str,
    total: bool = False,
) -> str:
    """A row for each contender that has run, the last of which is ours, and a column for each title."""
    columns: dict[str, list[Case]] = {"All": suite.cases} if total else {}
    for case in suite.cases:
        columns.setdefault(title(case), []).append(case)
    *_, ours = suite.contenders
    columns = dict(_where_run(cells, ours, *column) for column in columns.items())
    rows = [
        [name, *(entry(cells, name, ours, cases, score) for cases in columns.values())]
        for name in suite.contenders
        if runs_of(cells, name, suite.cases)
    ]
    return markdown_table([what, *columns], rows)


def size(case: Case) -> str:
    return f"D = {case.dim}" + (f", {case.budget // case.dim:,}·D" if case.budget else "")


def variant(case: Case) -> str:
    return "Scaled" if case.problem.endswith(SCALED) else "As given"


def targets_reached(runs: Runs) -> str:
    return f"{np.mean([row.error <= coco.TARGETS for row in runs.values()]):.1%}"


def median_evals(rows: Iterable[Row]) -> str:
    return f"{np.median([row.evals for row in rows]):,.0f}"


def bbob_table(cells: store.Cells) -> str:
    return comparison(cells, SUITES["bbob"], size, targets_reached, "BBOB, targets reached")


def mixint_table(cells: store.Cells) -> str:
    return comparison(cells, SUITES["mixint"], size, targets_reached, "bbob-mixint, targets reached")


def constrained_table(cells: store.Cells) -> str:
    def score(runs: Runs) -> str:
        solved = [row for row in runs.values() if row.error <= g_problems.SOLVED]
        return f"{len(solved)}/{len(runs)}" + (f", {median_evals(solved)}" if solved else "")

    what = "G problems: runs solved, their median evaluations"
    return comparison(cells, SUITES["constrained"], variant, score, what)


def unsolved_table(cells: store.Cells) -> str:
    def score(runs: Runs) -> str:
        failed = [case.problem.removesuffix(SCALED) for case in runs if runs[case].error > g_problems.SOLVED]
        return ", ".join(f"{name} ×{failed.count(name)}" for name in dict.fromkeys(failed)) or "none"

    return comparison(cells, SUITES["constrained"], variant, score, "G problems: runs not solved")


def scipy_defaults_table(cells: store.Cells) -> str:
    def score(runs: Runs) -> str:
        return f"{targets_reached(runs)}, {median_evals(runs.values())}"

    what = "Default call on BBOB: targets reached, median evaluations"
    return comparison(cells, SUITES["scipy-defaults"], size, score, what)


def first_calls_table(cells: store.Cells) -> str:
    def score(runs: Runs) -> str:
        solved = sum(row.error <= CALLS[case.problem].solved for case, row in runs.items())
        error = np.median([row.error for row in runs.values()])
        quality = f"{error:.1e}" if np.isfinite(error) else "infeasible"
        return f"{solved}/{len(runs)}, {quality}, {median_evals(runs.values())}"

    what = "Runs solved, median error and evaluations"
    return comparison(cells, SUITES["first-calls"], lambda case: case.problem, score, what)


TABLES = {
    "bbob": [bbob_table],
    "mixint": [mixint_table],
    "constrained": [constrained_table, unsolved_table],
    "scipy-defaults": [scipy_defaults_table],
    "first-calls": [first_calls_table],
}


def tables(folder: Path = store.RESULTS) -> list[str]:
    return [make(store.read(SUITES[name].table_in(folder))) for name in TABLES for make in TABLES[name]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=store.RESULTS, help="the folder of the tables")
    print(*tables(parser.parse_args().out), sep="\n\n")


if __name__ == "__main__":
    main()
