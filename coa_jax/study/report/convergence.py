"""The figure of convergence, with a panel for each problem."""

import math
import re
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from coa_jax.study.comparison import Comparison
from coa_jax.study.design import Cell
from coa_jax.study.report import drawing
from coa_jax.study.report.drawing import COLUMN, PAGE
from coa_jax.study.report.tables import quantity
from coa_jax.study.results import scores
from coa_jax.study.statistics import RESOLUTION
from coa_jax.study.store import Record

MOST_BANDS = 4  # more would run together, above all in grey
_MOST_PANELS = 30  # on one page
_MARGIN = 0.16  # inches, for the names of the axes
_HUGE = 1e300  # Matplotlib's axes overflow beyond it


def sheets(comparison: Comparison) -> Iterator[Figure]:
    problems = comparison.problems
    each = math.ceil(len(problems) / math.ceil(len(problems) / _MOST_PANELS))
    return (_sheet(comparison, problems[at : at + each]) for at in range(0, len(problems), each))


def _sheet(comparison: Comparison, problems: list[str]) -> Figure:
    count, looks = len(problems), drawing.looks(comparison)
    columns = 5 if count > 16 else 3 if count in (5, 6, 9) else min(count, 4)
    rows, width = math.ceil(count / columns), COLUMN if count == 1 else PAGE
    across = (width - _MARGIN) / columns
    up = min(0.82 * across, 2.1)
    figure = drawing.with_legend(width, _MARGIN + rows * up, looks)
    for place, problem in enumerate(problems):
        row, column = divmod(place, columns)
        corner = _MARGIN + across * column + 0.33, _MARGIN + up * (rows - 1 - row) + 0.17
        ax = drawing.place(figure, *corner, across - 0.46, up - 0.33)
        _panel(
            ax, [(*comparison.cells[problem, m], looks[m]) for m in looks if (problem, m) in comparison.cells]
        )
        ax.set_title(drawing.short(problem, across - 0.3), y=1, pad=3)
    figure.text(0.5 + 0.15 / width, 0.003, "evaluations", ha="center", va="bottom")
    middle = (_MARGIN + rows * up / 2) / figure.get_figheight()
    figure.text(0.003, middle, quantity(comparison), rotation=90, ha="left", va="center")
    return figure


def quartiles(cell: Cell, record: Record) -> tuple[np.ndarray, np.ndarray]:
    """Counts of evaluations, and the three quartiles over the runs of the best score by then."""
    counts = np.unique(record.history_nfev.max(axis=0))
    latest = np.array([np.searchsorted(own, counts, side="right") - 1 for own in record.history_nfev])
    ordered = np.sort(scores(cell, np.take_along_axis(record.history_fun, latest, axis=1)), axis=0)
    # By hand, because NumPy's interpolation turns a finite quartile next to an infinite run into NaN.
    places = np.array([0.25, 0.5, 0.75]) * (len(ordered) - 1)
    below, above = (ordered[side(places).astype(int)] for side in (np.floor, np.ceil))
    with np.errstate(all="ignore"):
        between = below + (places % 1)[:, None] * (above - below)
    return counts, np.where(abs(between) < _HUGE, between, np.nan)


def _panel(ax: Axes, cells: list[tuple[Cell, Record, dict]]) -> None:
    curves = [(*quartiles(cell, record), look) for cell, record, look in cells]
    cell = cells[0][0]
    everything = np.concatenate([band.ravel() for _, band, _ in curves])
    if cell.problem.optimum is not None:
        everything = np.where(everything == 0, RESOLUTION, everything)
    finite = everything[np.isfinite(everything)]
    logarithmic = len(finite) > 0 and finite.min() >= 0 and finite.max() > 0
    for place, (counts, band, look) in enumerate(curves):
        # Logarithms on a linear axis: a logarithmic axis takes several times as long to draw.
        low, median, high = np.log10(np.maximum(band, finite[finite > 0].min())) if logarithmic else band
        if len(curves) <= MOST_BANDS:
            ax.fill_between(counts, low, high, color=look["color"], alpha=0.13, lw=0)
        if len(counts) == 1:  # only the end is known
            dot: dict = {"marker": "o", "ms": 3, "clip_on": False}
            ax.plot(counts, median, **dot | look)
        elif np.isfinite(median).any():  # a run that stopped early keeps its best
            line = np.append(counts, cell.max_evals), np.append(median, median[-1])
            grid = np.union1d(line[0], np.linspace(counts[0], cell.max_evals, 50))  # places for the markers
            ax.plot(grid, np.interp(grid, *line), **look, **drawing.staggered(place, len(curves)))
    ax.set_xlim(0, cell.max_evals)
    ax.set_xticks([0, cell.max_evals // 2, cell.max_evals])
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=logarithmic))
    if logarithmic:
        ax.yaxis.set_major_formatter(lambda power, _: _tick(power))
    else:
        ax.ticklabel_format(axis="y", scilimits=(-1, 3))
        ax.yaxis.offsetText.set(ha="right", size=6)


def _tick(power: float) -> str:
    if power % 1 == 0:
        return f"1e{power:z.0f}"
    return f"{10**power:.3g}" if -1 <= power < 3 else re.sub(r"e\+?(-?)0?", r"e\1", f"{10**power:.1e}")
