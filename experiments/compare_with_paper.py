"""Rewrite the tables of docs/measurements/reproduction.md from experiments/results/paper.csv.gz.

python -m experiments.compare_with_paper
"""

import re
import tomllib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from coa_jax.benchmarks.cec import NUMBERS
from coa_jax.study import statistics, study_file
from coa_jax.study.comparison import Comparison
from coa_jax.study.report.tables import number
from coa_jax.study.store import Record
from experiments import paper_runs, store
from experiments.markdown_table import markdown_table

HERE = Path(__file__).parent
PAPER = tomllib.loads((HERE / "paper_claims.toml").read_text(encoding="utf-8"))
STUDIES, DIMS = ("paper", "ablations", "gamma"), (10, 30, 50)
FIELD = list(PAPER["ranks"])
RIVALS = FIELD[1:]
ABSENT = "not measured"


def as_record(runs: list[paper_runs.Run]) -> Record:
    """What a `Comparison` needs: the final values, with no history and no time."""
    fun = np.array([run.fun for run in runs])
    start = np.zeros((len(runs), 1), int)
    return Record({"seconds": 0.0, "compile_seconds": 0.0}, fun, start, start, fun[:, None], np.empty(0))


class Cells:
    """The finished cells of the three studies."""

    def __init__(self, stored: store.Cells) -> None:
        self.designs = {name: study_file.read(HERE / f"{name}.toml").design for name in STUDIES}
        self.found = {
            (cell.dim, cell.problem.label, cell.method.label): (cell, runs)
            for design in self.designs.values()
            for cell in design.cells()
            if (runs := stored.get(paper_runs.key_of(cell)))
        }
        self._comparisons: dict[tuple, Comparison | None] = {}

    def compare(self, labels: list[str], dim: int) -> Comparison | None:
        """The first method against the others, on the functions that all of them finished."""
        if (key := (dim, *labels)) not in self._comparisons:
            self._comparisons[key] = self._compare(labels, dim)
        return self._comparisons[key]

    def _compare(self, labels: list[str], dim: int) -> Comparison | None:
        keys = ([(dim, f"cec2017:{k}", label) for label in labels] for k in NUMBERS)
        finished = [self.found[key] for row in keys if set(row) <= self.found.keys() for key in row]
        if not finished:
            return None
        comparison = Comparison([(cell, as_record(runs)) for cell, runs in finished], labels)
        if "cec2017:4" in comparison.categories:
            comparison.categories["cec2017:4"] = "unimodal"  # as the paper counts it
        # It would take κ from the histories. The summary has a row for each cell, in the order given.
        comparison.summary["kappa"] = [pd.Series([run.kappa for run in runs]).mean() for _, runs in finished]
        return comparison


def is_complete(comparison: Comparison | None) -> bool:
    return comparison is not None and len(comparison.ranked) == len(NUMBERS)


def heading(title: str, comparison: Comparison | None) -> str:
    if comparison is None or is_complete(comparison):
        return title
    return f"{title}, on only {len(comparison.ranked)} of {len(NUMBERS)} functions"


def beside(
    corner: str,
    printed: dict,
    comparisons: dict[int, Comparison | None],
    measure: Callable[[Comparison, str], str],
) -> str:
    """For each row and dimension, the paper's figure and then ours."""
    header, rows = [corner], [[name] for name in printed]
    for dim, comparison in comparisons.items():
        header += [f"Paper, D = {dim}", heading("Ours", comparison)]
        for row, (name, figures) in zip(rows, printed.items(), strict=True):
            figure = figures[str(dim)]
            row.append(f"{figure:.2f}" if isinstance(figure, float) else figure)
            row.append(ABSENT if comparison is None else measure(comparison, name))
    return markdown_table(header, rows)


def standing(comparison: Comparison, method: str) -> pd.Series:
    return comparison.ranks.set_index("method").loc[method]


def duel(comparison: Comparison, rival: str) -> pd.Series:
    return comparison.pairwise.set_index("method").loc[rival]


def within(comparison: Comparison, category: str) -> pd.DataFrame:
    return comparison.by_category[comparison.by_category["category"] == category].set_index("method")


def least(column: pd.Series) -> list[str]:
    return list(column.index[column == column.min()])


def rank(comparison: Comparison, method: str) -> str:
    return f"{standing(comparison, method)['rank']:.2f}"


def overall(comparison: Comparison, name: str) -> str:
    ours, test = standing(comparison, "COA"), comparison.friedman.iloc[0]
    wins = f"{ours.strict_wins + ours.tied_wins:.0f} ({ours.strict_wins:.0f})"
    return dict(zip(PAPER["overall"], (wins, f"{test.chi2:.2f}", f"{test.p:.2e}"), strict=True))[name]


def category(comparison: Comparison, name: str) -> str:
    if (table := within(comparison, name)).empty:
        return ABSENT
    ours = table.loc["COA"]
    return f"{ours['rank']:.2f}, {ours.strict_wins + ours.tied_wins}, {' = '.join(least(table['rank']))}"


def pairwise(comparison: Comparison, rival: str) -> str:
    row = duel(comparison, rival)
    return f"{row.mean_wins}/{row.mean_ties}/{row.mean_losses}"


def wilcoxon(comparison: Comparison, rival: str) -> str:
    row = duel(comparison, rival)
    winner = "neither" if row.wilcoxon_p >= statistics.ALPHA else "COA" if row.r_plus > row.r_minus else rival
    return f"{'< 0.001' if row.wilcoxon_p < 0.001 else format(row.wilcoxon_p, '.3f')}, {winner}"


def stability(comparison: Comparison, method: str) -> str:
    return number(standing(comparison, method).mean_std, ".3g")


def effects(comparison: Comparison, rival: str) -> str:
    row = duel(comparison, rival)
    return ", ".join([*(number(d, ".2f") for d in (row.d_min, row.d_median, row.d_max)), str(row.d_large)])


def kappa(comparison: Comparison, name: str) -> str:
    table = within(comparison, name)
    return ABSENT if table.empty else number(1000 * table.loc["COA"].kappa, ".2f")


def variants(cells: Cells, study: str) -> str:
    labels = list(PAPER[study])
    alone = cells.compare([method.label for method in cells.designs[study].methods], 30)
    in_field = {label: cells.compare([label, *RIVALS], 30) for label in labels}
    header = ["Variant", "Paper", "Ours, among the 15 rivals", heading("Ours, among the six", alone)]
    rows = []
    for label, field in in_field.items():
        row = [label, f"{PAPER[study][label]:.2f}", heading(rank(field, label), field) if field else ABSENT]
        if alone is None:
            row += [ABSENT] * 3
        elif label == alone.control:
            row += [rank(alone, label), "", ""]
        else:
            row += [rank(alone, label), pairwise(alone, label), wilcoxon(alone, label)]
        rows.append(row)
    return markdown_table([*header, "The default's wins/ties/losses", "Wilcoxon p, and the better"], rows)


def errors(cells: Cells) -> str:
    columns = [cells.compare(["COA"], dim) for dim in DIMS]
    rows = [[f"F{k}", *(_mean_error(column, f"cec2017:{k}") for column in columns)] for k in NUMBERS]
    return markdown_table(["Function", *(f"D = {dim}" for dim in DIMS)], rows)


def _mean_error(comparison: Comparison | None, problem: str) -> str:
    measured = comparison is not None and problem in comparison.ranked
    return number(comparison.means.loc[problem, "COA"], ".3g") if measured else ABSENT


def coverage(cells: Cells) -> str:
    rows = []
    for name, design in cells.designs.items():
        labels = [method.label for method in design.methods]
        for dim in design.max_evals:
            keys = [
                (dim, cell.problem.label, cell.method.label) for cell in design.cells() if cell.dim == dim
            ]
            comparison = cells.compare(labels, dim)
            stored = f"{sum(key in cells.found for key in keys)} of {len(keys)}"
            functions = f"{len(comparison.ranked) if comparison else 0} of {len(NUMBERS)}"
            rows.append([f"`{name}.toml`", str(dim), stored, functions])
    return markdown_table(["Study", "D", "Cells finished", "Functions finished by all its methods"], rows)


# A claim takes a complete comparison, and gives whether it holds and the figure that decides it.
Verdict = tuple[bool, str]


def in_place(ranks: pd.Series, method: str, claimed: int = 1) -> Verdict:
    place = 1 + int((ranks < ranks[method]).sum())
    leader = "" if place == 1 else f"; {' = '.join(least(ranks))} is first"
    return place == claimed, f"place {place} of {len(ranks)}{leader}"


def places(method: str, claimed: int = 1) -> Callable[[Comparison], Verdict]:
    return lambda comparison: in_place(comparison.ranks.set_index("method")["rank"], method, claimed)


def leads(method: str, name: str) -> Callable[[Comparison], Verdict]:
    return lambda comparison: in_place(within(comparison, name)["rank"], method)


def wins_most(comparison: Comparison) -> Verdict:
    table = comparison.ranks.set_index("method")
    wins = table["strict_wins"] + table["tied_wins"]
    others = wins.drop("COA")
    return wins["COA"] == wins.max(), f"{wins['COA']}; {others.idxmax()} has {others.max()}"


def methods_differ(comparison: Comparison) -> Verdict:
    p = comparison.friedman["p"].item()
    return p < statistics.ALPHA, f"p = {p:.0e}"


def beats_each_rival(comparison: Comparison) -> Verdict:
    decided = comparison.pairwise[comparison.pairwise["wilcoxon_p"] < statistics.ALPHA]
    better = int((decided["r_plus"] > decided["r_minus"]).sum())
    return better == len(comparison.rivals), f"better than {better}, worse than {len(decided) - better}"


def is_steadiest(comparison: Comparison) -> Verdict:
    return in_place(comparison.ranks.set_index("method")["mean_std"][list(PAPER["stability"])], "COA")


def prints_as_optimal(comparison: Comparison) -> Verdict:
    """The paper's n-th function has the least value 100·n, and its tables have three digits."""
    means = comparison.means["COA"].to_numpy()[: PAPER["tabulated"][str(comparison.dim)]]
    same = sum(f"{100 * n + error:.2e}" == f"{100 * n:.2e}" for n, error in enumerate(means, 1))
    return same == len(means), f"{same} of {len(means)}"


def has_negative_medians(comparison: Comparison) -> Verdict:
    medians = [duel(comparison, rival).d_median for rival in PAPER["effects"]]
    return max(medians) < 0, " and ".join(number(median, ".2f") for median in medians)


def slowest_on_hybrids(comparison: Comparison) -> Verdict:
    rates = comparison.by_category.set_index("category")["kappa"]
    fastest, slowest = rates.idxmax(), rates.idxmin()
    return (fastest, slowest) == ("unimodal", "hybrid"), f"fastest on {fastest}, slowest on {slowest}"


def each_part_helps(comparison: Comparison) -> Verdict:
    ranks = comparison.ranks.set_index("method")["rank"]
    worse = int(np.sum(ranks > ranks["COA"]))
    return worse == len(comparison.rivals), f"{worse} of {len(comparison.rivals)} rank worse than COA"


def verdicts(cells: Cells) -> str:
    ablations, gammas = list(PAPER["ablations"]), list(PAPER["gamma"])
    claims = [
        ("COA has the best average rank", FIELD, DIMS, places("COA")),
        ("AO has the second best", FIELD, DIMS, places("AO", 2)),
        ("COA has the most wins", FIELD, DIMS, wins_most),
        ("Friedman's test finds that the methods differ", FIELD, DIMS, methods_differ),
        ("COA ranks first on the compositions", FIELD, DIMS, leads("COA", "composition")),
        ("GWO ranks first on the hybrids", FIELD, DIMS, leads("GWO", "hybrid")),
        ("COA is significantly better than each of the 15", FIELD, DIMS, beats_each_rival),
        ("COA varies less than AO, JADE and CMA-ES", FIELD, DIMS, is_steadiest),
        ("COA's means equal the optima to three digits", ["COA"], DIMS, prints_as_optimal),
        ("The median d favours COA over AO and GWO", FIELD, [30], has_negative_medians),
        ("κ is greatest on unimodal functions and least on hybrids", ["COA"], [30], slowest_on_hybrids),
        ("Each of five parts improves the rank", ablations, [30], each_part_helps),
        ("Without adaptation the rank is worst", ablations, [30], places("noSHA", len(ablations))),
        ("γ = 0.7 ranks best", gammas, [30], places("γ = 0.7")),
    ]

    def judge(claim: Callable[[Comparison], Verdict], comparison: Comparison | None) -> str:
        if not is_complete(comparison):
            return ABSENT if comparison is None else f"{ABSENT} in full"
        holds, figure = claim(comparison)
        return f"**{'Holds' if holds else 'Does not hold'}**: {figure}"

    rows = [
        [text, *(judge(claim, cells.compare(labels, dim)) if dim in dims else "" for dim in DIMS)]
        for text, labels, dims, claim in claims
    ]
    return markdown_table(["The paper's claim", *(f"D = {dim}" for dim in DIMS)], rows)


def tables(cells: Cells) -> dict[str, str]:
    field = {dim: cells.compare(FIELD, dim) for dim in DIMS}
    printed_p = {
        rival: {str(dim): f"{PAPER['wilcoxon'].get(rival, {}).get(str(dim), '< 0.001')}, COA" for dim in DIMS}
        for rival in RIVALS
    }
    return {
        "coverage": coverage(cells),
        "verdicts": verdicts(cells),
        "ranks": beside("Method", PAPER["ranks"], field, rank),
        "overall": beside("Figure", PAPER["overall"], field, overall),
        "categories": beside("Category", PAPER["categories"], field, category),
        "pairwise": beside("Rival", PAPER["pairwise"], field, pairwise),
        "wilcoxon": beside("Rival", printed_p, field, wilcoxon),
        "stability": beside("Method", PAPER["stability"], field, stability),
        "effects": beside("Rival", PAPER["effects"], {30: field[30]}, effects),
        "kappa": beside("Category", PAPER["kappa"], {30: cells.compare(["COA"], 30)}, kappa),
        "ablations": variants(cells, "ablations"),
        "gamma": variants(cells, "gamma"),
        "errors": errors(cells),
    }


def refreshed(page: str, stored: store.Cells) -> str:
    """The page, with each table written anew between its two marks."""
    made = tables(Cells(stored))
    marks = r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)"
    return re.sub(marks, lambda found: f"{found[1]}\n{made[found[2]]}\n\n{found[3]}", page, flags=re.DOTALL)


if __name__ == "__main__":
    path = HERE.parent / "docs" / "measurements" / "reproduction.md"
    page = refreshed(path.read_text(encoding="utf-8"), store.read(paper_runs.TABLE))
    path.write_text(page, encoding="utf-8")
