"""The two tables that a paper's results are usually given in."""

import math

import numpy as np

from coa_jax.study import anytime
from coa_jax.study.comparison import Comparison
from coa_jax.study.report.tables import ABSENT, Entry, Table, least_in_bold, left_out, number, quantity

_MARKS = {1: "+", 0: "=", -1: "−"}


def results(comparison: Comparison) -> Table:
    """Mean ± deviation, with the control first."""
    control, methods = comparison.control, [comparison.control, *comparison.rivals]
    means, deviations = (comparison.by_problem(name)[methods] for name in ("mean", "std"))
    marks = {(row.problem, row.method): _MARKS[row.outcome] for row in comparison.effects.itertuples()}
    rows = []
    for problem in comparison.problems:
        row = [Entry(problem)]
        for method, mean in zip(methods, least_in_bold(means.loc[problem], ".2e"), strict=True):
            spread = "" if math.isnan(std := deviations.loc[problem, method]) else f" ± {number(std)}"
            mark = "" if method == control else marks.get((problem, method), " ")
            row.append(Entry(mean.text + spread, mean.bold, mark))
        rows.append(row)

    footer, note = (
        [],
        f"The final {quantity(comparison)}, {_runs(comparison)}. The least mean of each row is bold.",
    )
    if comparison.rivals:
        own = (
            [mark for (_, method), mark in marks.items() if method == rival] for rival in comparison.rivals
        )
        totals = ("/".join(str(each.count(mark)) for mark in _MARKS.values()) for each in own)
        footer.append([Entry("+/=/−"), Entry(""), *(Entry(total, mark=" ") for total in totals)])
        note += (
            f" By Mann-Whitney's rank-sum test at 5%, {control} is better than the rival (+), "
            "not significantly different (=) or worse (−)."
        )
    if comparison.rivals and comparison.ranked:
        first, *others = least_in_bold(comparison.ranks.set_index("method")["rank"][methods], ".2f")
        footer.append([Entry("Average rank"), first, *(entry._replace(mark=" ") for entry in others)])
    if strays := comparison.outside:
        note += " † It asked for points outside the box, which were moved to its edge."
    header = ["Problem", *(method + "†" * (method in strays) for method in methods)]
    return Table("Mean ± standard deviation", note, header, rows, footer)


def _runs(comparison: Comparison) -> str:
    cell, _ = next(iter(comparison.cells.values()))
    counts = sorted({len(record.fun) for _, record in comparison.cells.values()})
    runs = f"{counts[0]}" + f" to {counts[-1]}" * (len(counts) > 1)
    return f"in {runs} run{'s' * (runs != '1')} of at most {cell.max_evals:,} evaluations"


def ert(comparison: Comparison) -> Table | None:
    """Each problem at one target, as a target that suits one is out of reach or trivial on another."""
    if (table := anytime.ert(list(comparison.cells.values()))).empty:
        return None
    methods = [method for method in comparison.methods if method in set(table["method"])]
    rows = []
    for problem, own in table.groupby("problem", sort=False):
        reached = own["target"][2 * own["successes"] >= own["runs"]]
        decades = reached[[f"{target:.3e}".startswith("1.000") for target in reached]]
        target = decades.min() if len(decades) else reached.min() if len(reached) else own["target"].max()
        at = own[own["target"] == target].set_index("method").reindex(methods)
        entries = [
            Entry(ABSENT if np.isnan(runs) else f"{entry.text} ({successes:.0f}/{runs:.0f})", entry.bold)
            for entry, successes, runs in zip(
                least_in_bold(at["ert"], ",.0f"), at["successes"], at["runs"], strict=True
            )
        ]
        rows.append([Entry(problem), Entry(f"{target:.3g}"), *entries])
    note = (
        "In evaluations, with the runs that reached the target in brackets. A problem's target is the least "
        "error, a power of ten if there is one, that some method reached in half of its runs."
    )
    header = ["Problem", "Target", *methods]
    return Table("Expected running time", note + left_out(comparison), header, rows, keys=2)
