"""The report's tables as text, for the page and for LaTeX alike."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from coa_jax.study import anytime
from coa_jax.study.comparison import Comparison
from coa_jax.study.statistics import ALPHA

STATISTICS = {
    "mean": "Mean",
    "std": "Standard deviation",
    "median": "Median",
    "best": "Best",
    "worst": "Worst",
    "seconds": "Seconds per run",
}
ABSENT = "–"


class Entry(NamedTuple):
    text: str
    bold: bool = False
    mark: str = ""  # after the text; a space keeps its place


class Table(NamedTuple):
    title: str
    note: str
    header: list[str]
    rows: list[list[Entry]]
    footer: Sequence[list[Entry]] = ()
    keys: int = 1  # the leading columns that name a row


def number(value: float, form: str = ".2e") -> str:
    if math.isnan(value):
        return ABSENT
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    text = "0" if value == 0 and form.endswith("e") else format(abs(value), form)
    return "−" + text if value < 0 else text


def _p(value: float, counts: bool = True) -> Entry:
    return Entry(number(value, ".3f" if value >= 0.001 else ".1e"), counts and value < ALPHA)


def least_in_bold(values: Any, form: str) -> list[Entry]:
    least = min((value for value in values if value < math.inf), default=None)
    return [Entry(number(value, form), value == least) for value in values]


def ranks(comparison: Comparison) -> Table:
    header = ["Method", "Average rank", "Strict wins", "Tied wins", "Mean std. dev.", "Seconds per run"]
    rows = [
        [
            Entry(row.method),
            Entry(f"{row.rank:.2f}", row.rank == comparison.ranks["rank"].min()),
            *map(Entry, (str(row.strict_wins), str(row.tied_wins), number(row.mean_std))),
            Entry(number(row.mean_seconds, ".3g")),
        ]
        for row in comparison.ranks.itertuples()
    ]
    test = comparison.friedman.iloc[0]
    note = f"Friedman test: χ² = {test.chi2:.2f}, p = {test.p:.3g}."
    if not math.isnan(test.p_tie_corrected):
        note += f" Corrected for ties: χ² = {test.chi2_tie_corrected:.2f}, p = {test.p_tie_corrected:.3g}."
    return Table("Ranks and wins", note if comparison.rivals else "", header, rows)


def _by_category(
    comparison: Comparison, entry: Callable[[Any], Entry]
) -> tuple[list[str], list[list[Entry]]]:
    table = comparison.by_category
    table = table.assign(least=table.groupby("category")["rank"].transform("min"))
    sizes = dict(zip(table["category"], table["problems"], strict=True))
    rows = [
        [Entry(method), *map(entry, table[table["method"] == method].itertuples())]
        for method in comparison.ranks["method"]
    ]
    return ["Method", *(f"{name} ({size})" for name, size in sizes.items())], rows


def categories(comparison: Comparison) -> Table:
    def entry(row: Any) -> Entry:
        return Entry(f"{row.rank:.2f} ({row.strict_wins + row.tied_wins})", row.rank == row.least)

    note = "The average rank, with strict and tied wins together in brackets."
    return Table("Ranks by category", note, *_by_category(comparison, entry))


def kappa(comparison: Comparison) -> Table:
    note = (
        "Entries are 1000·κ, the fall of ln(best value) per generation over the first 30% of generations. "
        "A generation costs more evaluations in some methods than in others."
    )
    if comparison.by_category["kappa"].isna().any():
        note += " A dash means that no generations were recorded, or that values were not positive."
    columns = _by_category(comparison, lambda row: Entry(number(1000 * row.kappa, ".2f")))
    return Table("Early convergence rate", note, *columns)


def pairwise(comparison: Comparison) -> Table:
    header = ["Rival", "By mean", "By significance", "R+", "R−", "Wilcoxon p", "with Holm"]
    header += ["Rank z", "p with Holm", "Median d", "Large d"]
    post_hoc = not comparison.caveat
    wilcoxon = post_hoc or len(comparison.rivals) == 1  # for two methods it is the test, and follows none
    rows = [
        [
            Entry(row.method),
            Entry(f"{row.mean_wins}/{row.mean_ties}/{row.mean_losses}"),
            Entry(f"{row.significant_wins}/{row.significant_ties}/{row.significant_losses}"),
            *(Entry(f"{total:g}") for total in (row.r_plus, row.r_minus)),
            _p(row.wilcoxon_p, wilcoxon),
            _p(row.wilcoxon_p_holm, wilcoxon),
            Entry(number(row.rank_z, ".2f")),
            _p(row.rank_p_holm, post_hoc),
            Entry(number(row.d_median, ".2f")),
            Entry(str(row.d_large)),
        ]
        for row in comparison.pairwise.itertuples()
    ]
    note = (
        f"Counts are wins/ties/losses of {comparison.control}; significance is Mann-Whitney's at 5% on each "
        "problem. R+ above R−, a positive z and a negative Cohen's d favour it. A large d is beyond 0.8 "
        "either way. "
    )
    note += "A bold p is below 0.05." if post_hoc else f"{comparison.caveat} None of them is marked."
    if wilcoxon and not post_hoc:
        note += " Wilcoxon's test of two methods stands alone, and is bold below 0.05."
    return Table(f"{comparison.control} against each rival", note, header, rows)


def overview(comparison: Comparison) -> dict[str, Table]:
    """The tables that sum up over the problems, by name."""
    if not comparison.ranked:
        return {}
    makers = [ranks, *([categories, pairwise] if comparison.rivals else []), kappa]
    return {make.__name__: make(comparison) for make in makers}


def across_methods(comparison: Comparison, statistic: str) -> Table:
    form = ".3g" if statistic == "seconds" else ".2e"
    rows = [
        [Entry(problem), *least_in_bold(values.tolist(), form)]
        for problem, values in comparison.by_problem(statistic).iterrows()
    ]
    title, note = STATISTICS[statistic], "The least of each row, before rounding, is bold."
    if statistic == "seconds":
        note = f"Compilation is left out. {note}"
    else:
        title = f"Final {quantity(comparison)}: {title.lower()}"
    return Table(title, note, ["Problem", *comparison.methods], rows)


def one_problem(comparison: Comparison, problem: str) -> Table:
    summary, effects = (
        table[table["problem"] == problem] for table in (comparison.summary, comparison.effects)
    )
    summary = summary.sort_values("mean", kind="stable")
    columns = [least_in_bold(summary[name], ".3g" if name == "seconds" else ".7g") for name in STATISTICS]
    tests = {
        row.method: [
            Entry(("tie", "worse", "better")[row.outcome]),
            _p(row.p),
            Entry(number(row.cohens_d, ".2f")),
        ]
        for row in effects.itertuples()
    }
    rows = [
        [Entry(method), *entries, *tests.get(method, [Entry(ABSENT)] * 3)]
        for method, *entries in zip(summary["method"], *columns, strict=True)
    ]
    header = ["Method", *STATISTICS.values(), f"Against {comparison.control}", "p", "d"]
    return Table(problem, comparison.categories[problem], header, rows)


def left_out(comparison: Comparison) -> str:
    """For a caption: the methods that no running times are known of, if any."""
    timed = {cell.method.label for cell, _ in anytime.with_hits(list(comparison.cells.values()))}
    others = ", ".join(method for method in comparison.methods if method not in timed)
    return others and f" Left out, with no record of when each target was reached: {others}."


def quantity(comparison: Comparison) -> str:
    known = pd.notna(comparison.summary["optimum"])
    return "error" if known.all() else "error or value" if known.any() else "value"
