"""Which figures a comparison gets, and their captions."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from coa_jax.study import anytime
from coa_jax.study.comparison import Comparison
from coa_jax.study.report import charts, convergence, ecdf, heatmap
from coa_jax.study.report.tables import left_out, quantity


def draw(comparison: Comparison) -> Iterator[tuple[str, Figure, str]]:
    """Each one's name, itself and its caption. Call it under `drawing.style`."""
    what = quantity(comparison)
    if comparison.ranked and comparison.rivals:
        yield "ranks", charts.ranks(comparison), f"Average rank by mean {what}."
        yield "wins", charts.wins(comparison), "Problems with the best mean: alone + tied."
        caption = "A bar joins methods whose average ranks do not differ by Nemenyi's test at 5%."
        if comparison.caveat:
            caption = f"{comparison.caveat} One bar joins all methods."
        yield "critical-difference", charts.critical_difference(comparison), caption

    caption = f"Mean {what}, shaded on a logarithmic scale. A wedge marks the best of each row. White is 0"
    if what != "error":
        caption = caption.replace("scale.", "scale; without an optimum, by the gap to the best mean.")
    yield "heatmap", heatmap.heatmap(comparison), f"{caption}, or else missing (–) or not finite (∞)."

    caption = f"The best {what} so far: the median of the runs"
    if len(comparison.methods) <= convergence.MOST_BANDS:
        caption += ", in a band from the lower to the upper quartile"
    if any(np.ptp(record.history_nfev.max(axis=0)) == 0 for _, record in comparison.cells.values()):
        caption += ". A lone mark means that only the end is known"
    for sheet, figure in enumerate(convergence.sheets(comparison), 1):
        yield "convergence" + f"-{sheet}" * (sheet > 1), figure, f"{caption}."

    if overall := ecdf.overall(comparison):
        cells = [cell for cell, _ in anytime.common(list(comparison.cells.values()))]
        targets, problems = cells[0].targets, len({cell.problem.label for cell in cells})
        errors = f"{len(targets)} errors from {targets[0]:g} to {targets[-1]:g}"
        caption = f"The ECDF of running times, over all runs on {problems} problem{'s' * (problems > 1)}."
        aims = f"targets are {errors}" if len(targets) > 1 else f"target is an error of {targets[0]:g}"
        yield "ecdf", overall, f"{caption} The {aims}.{left_out(comparison)}"
    if parts := ecdf.by_category(comparison):
        caption = "The ECDF of running times in each category, with its number of problems."
        yield "ecdf-categories", parts, caption + left_out(comparison)
