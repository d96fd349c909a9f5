"""The figures of the share of targets reached, against the evaluations spent."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from coa_jax.study import anytime
from coa_jax.study.anytime import Finished
from coa_jax.study.comparison import Comparison
from coa_jax.study.report import drawing
from coa_jax.study.report.drawing import COLUMN, PAGE, Looks

POINTS = 200  # of a curve
_ACROSS, _MOST_CATEGORIES = 3, 9


def overall(comparison: Comparison) -> Figure | None:
    if not (cells := anytime.common(list(comparison.cells.values()))):
        return None
    looks = _looks(comparison, cells)
    figure = drawing.with_legend(COLUMN, 2.3, looks)
    _panel(drawing.place(figure, 0.44, 0.36, COLUMN - 0.6, 1.9), cells, looks, True)
    return figure


def by_category(comparison: Comparison) -> Figure | None:
    groups: dict[str, Finished] = {}
    for cell, record in (cells := anytime.common(list(comparison.cells.values()))):
        groups.setdefault(cell.problem.category, []).append((cell, record))
    if not 1 < len(groups) <= _MOST_CATEGORIES:
        return None
    columns = 2 if len(groups) in (2, 4) else _ACROSS
    rows, across, looks = math.ceil(len(groups) / columns), (PAGE - 0.15) / columns, _looks(comparison, cells)
    figure = drawing.with_legend(PAGE, 1.85 * rows, looks)
    for place, (category, own) in enumerate(groups.items()):
        row, column = divmod(place, columns)
        ax = drawing.place(figure, 0.44 + across * column, 0.36 + 1.85 * (rows - 1 - row), across - 0.42, 1.3)
        _panel(ax, own, looks, column == 0)
        count = len({cell.problem.label for cell, _ in own})
        ax.set_title(f"{drawing.short(category, 1.3)} ({count})", y=1, pad=3)
    return figure


def _looks(comparison: Comparison, cells: Finished) -> Looks:
    present = {cell.method.label for cell, _ in cells}
    return {method: look for method, look in drawing.looks(comparison).items() if method in present}


def _panel(ax: Axes, cells: Finished, looks: Looks, leftmost: bool) -> None:
    curves = anytime.ecdf(cells, POINTS).groupby("method")
    for place, (method, look) in enumerate(looks.items()):
        curve = curves.get_group(method)
        ax.plot(np.log10(curve["nfev"]), curve["fraction"], **look, **drawing.staggered(place, len(looks)))
    ax.set(xlim=(0, math.log10(max(cells[0][0].max_evals, 10))), ylim=(0, 1.02))
    ax.set_xlabel("evaluations", labelpad=2)
    ax.set_ylabel("share of targets reached" if leftmost else "", labelpad=2)
    ax.xaxis.set(
        major_locator=MaxNLocator(6, integer=True), major_formatter=lambda power, _: f"1e{power:z.0f}"
    )
    ax.grid(color="#e5e5e5", lw=0.5)
