"""The methods of a study compared at one dimension, as data frames."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from coa_jax.study import statistics
from coa_jax.study.design import Cell
from coa_jax.study.results import Results, kappas, scores, seconds_per_run
from coa_jax.study.store import Record


class Comparison:
    """Ranks and tests cover the methods that have any cell, on the problems that all of those finished.

    Attributes:
        control: The method that the others are tested against: the one asked for, or else the first.
        ranked: The problems that count for ranks and tests.
    """

    def __init__(
        self, finished: list[tuple[Cell, Record]], labels: list[str], control: str | None = None
    ) -> None:
        """`finished` has cells of one dimension, and `labels` gives the order of the methods."""
        self.dim = finished[0][0].dim
        self.cells = {(cell.problem.label, cell.method.label): (cell, record) for cell, record in finished}
        self._scores = {key: scores(cell, record.fun) for key, (cell, record) in self.cells.items()}
        self.categories = {problem: cell.problem.category for (problem, _), (cell, _) in self.cells.items()}
        present = {method for _, method in self.cells}
        self.methods = [label for label in labels if label in present]
        self.problems = list(self.categories)
        self.ranked = [p for p in self.problems if all((p, m) in self.cells for m in self.methods)]
        self.control = control if control is not None and control in present else self.methods[0]
        self.rivals = [method for method in self.methods if method != self.control]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each finished cell."""
        return pd.DataFrame(
            {"problem": key[0], "category": cell.problem.category, "method": key[1]}
            | {"optimum": np.nan if cell.problem.optimum is None else cell.problem.optimum}
            | statistics.describe(self._scores[key])
            | {"kappa": pd.Series(kappas(record)).mean(), "seconds": seconds_per_run(record)}
            for key, (cell, record) in self.cells.items()
        )

    @cached_property
    def outside(self) -> Counter[str]:
        """For each method that asked for points outside the box, how many."""
        counts: Counter[str] = Counter()
        for (_, method), (_, record) in self.cells.items():
            counts[method] += 0 if record.outside is None else int(record.outside.sum())
        return +counts

    def by_problem(self, column: str) -> pd.DataFrame:
        """A column of the summary, with problems down and methods across."""
        table = self.summary.pivot(index="problem", columns="method", values=column)
        return table.reindex(index=self.problems, columns=self.methods)

    @cached_property
    def means(self) -> pd.DataFrame:
        return self.by_problem("mean").loc[self.ranked]

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """A row for each method, best first."""
        table = self._standing(self.ranked)
        for column in ("std", "seconds"):
            table[f"mean_{column}"] = self.by_problem(column).loc[self.ranked].mean(skipna=False).to_numpy()
        return table.sort_values("rank", kind="stable", ignore_index=True)

    @cached_property
    def friedman(self) -> pd.DataFrame:
        """One row."""
        problems, methods = self.means.shape
        row = {"problems": problems, "methods": methods} | statistics.friedman(
            self.means.to_numpy()
        )._asdict()
        row["critical_difference"] = statistics.critical_difference(problems, methods)
        return pd.DataFrame([row])

    @cached_property
    def caveat(self) -> str:
        """What must go with any post-hoc test, as those presume that Friedman's found a difference."""
        if (p := self.friedman["p"].item()) < statistics.ALPHA:
            return ""
        return (
            f"The Friedman test is not significant (p = {p:.3g}), "
            "so the post-hoc tests establish no difference."
        )

    @cached_property
    def by_category(self) -> pd.DataFrame:
        """A row for each category and method."""
        parts = []
        for category in dict.fromkeys(map(self.categories.get, self.ranked)):
            problems = [problem for problem in self.ranked if self.categories[problem] == category]
            table = self._standing(problems)
            table.insert(0, "category", category)
            table.insert(1, "problems", len(problems))
            parts.append(table.assign(kappa=self.by_problem("kappa").loc[problems].mean().to_numpy()))
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The control against each rival on each problem that both finished."""
        rows = []
        for (problem, method), theirs in self._scores.items():
            if method != self.control and (ours := self._scores.get((problem, self.control))) is not None:
                test = statistics.rank_sum(ours, theirs)
                rows.append((problem, self.control, method, *test, statistics.cohens_d(ours, theirs)))
        return pd.DataFrame(rows, columns=["problem", "control", "method", "outcome", "p", "cohens_d"])

    @cached_property
    def pairwise(self) -> pd.DataFrame:
        """The control against each rival over the ranked problems. A win is the control's."""
        table = pd.DataFrame(map(self._duel, self.rivals))
        table["wilcoxon_p_holm"] = statistics.holm(table["wilcoxon_p"].to_numpy())
        z, p = statistics.post_hoc(self.means.to_numpy(), self.methods.index(self.control))
        return table.assign(
            rank_z=z,
            rank_p=p,
            rank_p_holm=statistics.holm(p),
            friedman_p=self.friedman["p"].item(),
            caveat=self.caveat,
        )

    def _standing(self, problems: list[str]) -> pd.DataFrame:
        means = self.means.loc[problems].to_numpy()
        strict, tied = statistics.wins(means)
        rank = statistics.ranks(means).mean(axis=0)
        return pd.DataFrame({"method": self.methods, "rank": rank, "strict_wins": strict, "tied_wins": tied})

    def _duel(self, rival: str) -> dict:
        ours, theirs = self.means[self.control].to_numpy(), self.means[rival].to_numpy()
        effects = self.effects[(self.effects["method"] == rival) & self.effects["problem"].isin(self.ranked)]
        d = effects["cohens_d"].dropna().to_numpy()
        with np.errstate(invalid="ignore"):
            spread = (d.min(), np.median(d), d.max()) if len(d) else (np.nan,) * 3
        return {
            "control": self.control,
            "method": rival,
            **_tally("mean", (ours < theirs).astype(int) - (ours > theirs)),
            **_tally("significant", effects["outcome"]),
            **dict(zip(("d_min", "d_median", "d_max"), spread, strict=True)),
            "d_large": int(np.sum(abs(d) > 0.8)),
            **dict(
                zip(("r_plus", "r_minus", "wilcoxon_p"), statistics.signed_rank(ours, theirs), strict=True)
            ),
        }


def _tally(prefix: str, outcomes: Iterable[int]) -> dict[str, int]:
    signs = list(outcomes)
    return {
        f"{prefix}_{name}": signs.count(sign) for name, sign in (("wins", 1), ("ties", 0), ("losses", -1))
    }


def compare(results: Results, control: str | None = None) -> list[Comparison]:
    """One for each dimension that has a finished cell."""
    finished, labels = results.inventory.finished, [method.label for method in results.design.methods]
    dims = dict.fromkeys(cell.dim for cell, _ in finished)
    return [Comparison([pair for pair in finished if pair[0].dim == dim], labels, control) for dim in dims]
