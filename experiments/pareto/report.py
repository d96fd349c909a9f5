"""Print the tables of the benchmark of `pareto` from the stored runs."""

import numpy as np
from scipy.stats import rankdata

from experiments import store
from experiments.markdown_table import markdown_table
from experiments.pareto.suites import SUITES
from experiments.runner import Case, Key, Suite


def errors(suite: Suite, cases: list[Case]) -> np.ndarray:
    """A row for each case, and a column for each contender. Ours is the first."""
    cells = store.read(suite.table)
    return np.array([[cells[Key(name, *case)][0].error for name in suite.contenders] for case in cases])


def ranks(suite: Suite, title: str, columns: dict[str, list[Case]]) -> str:
    """Mean ranks, with the cases in which ours is better and worse than each peer."""
    rows = [[name] for name in suite.contenders]
    for table in (errors(suite, cases) for cases in columns.values()):
        for row, rank, own in zip(rows, rankdata(table, axis=1).mean(0), table.T, strict=True):
            counts = f" ({(table[:, 0] < own).sum()}/{(table[:, 0] > own).sum()})"
            row.append(f"{rank:.2f}" + counts * (row is not rows[0]))
    return markdown_table([title, *columns], rows)


def each(suite: Suite, title: str, show: str) -> str:
    budgets = sorted({case.budget for case in suite.cases})
    header = [
        title,
        *(name + f", {budget:,}" * (len(budgets) > 1) for budget in budgets for name in suite.contenders),
    ]
    rows: dict[str, list[str]] = {}
    for case, row in zip(suite.cases, errors(suite, suite.cases), strict=True):
        figures = row if show == "error" else np.maximum(1 - row, 0)
        rows.setdefault(case.problem, []).extend(
            f"**{figure:.4f}**" if error == row.min() else f"{figure:.4f}"
            for figure, error in zip(figures, row, strict=True)
        )
    return markdown_table(header, ([name, *figures] for name, figures in rows.items()))


def tables() -> list[str]:
    classic: dict[str, list[Case]] = {}
    for case in SUITES["classic"].cases:
        classic.setdefault(f"M = {case.problem.partition('-')[2] or 2}, {case.budget:,}", []).append(case)
    biobj = {f"D = {dim}": [case for case in SUITES["biobj"].cases if case.dim == dim] for dim in (5, 10)}
    return [
        ranks(SUITES["classic"], "Mean rank", classic),
        each(SUITES["five"], "IGD+", "error"),
        ranks(SUITES["biobj"], "Mean rank", biobj),
        each(SUITES["designs"], "Hypervolume", "volume"),
    ]


if __name__ == "__main__":
    print(*tables(), sep="\n\n")
