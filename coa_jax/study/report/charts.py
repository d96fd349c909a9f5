"""The figures of ranks and wins."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from coa_jax.study import statistics
from coa_jax.study.comparison import Comparison
from coa_jax.study.report import drawing
from coa_jax.study.report.drawing import COLUMN, PAGE, SMALL, TALLEST, short

_CONTROL, _RIVAL = "#7c2d12", "#8fb4d9"  # dark and light, also in grey
_LINE = 0.15  # inches


def _bar_chart(comparison: Comparison, label: str) -> tuple[Figure, Axes, list[str]]:
    """Axes with a row for each method, best rank first, and each row's colour."""
    methods = comparison.ranks["method"]
    names = list(map(short, methods))
    left, height = drawing.width_of(names) + 0.12, min(0.18 * len(methods) + 0.05, TALLEST - 0.4)
    figure = Figure(figsize=(COLUMN, height + 0.4))
    ax = drawing.place(figure, left, 0.36, COLUMN - left - 0.08, height, ylim=(len(methods) - 0.4, -0.6))
    ax.set_yticks(range(len(methods)), names)
    ax.set_xlabel(label, loc="right")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure, ax, [_CONTROL if method == comparison.control else _RIVAL for method in methods]


def ranks(comparison: Comparison) -> Figure:
    figure, ax, colours = _bar_chart(comparison, "average rank (lower is better)")
    bars = ax.barh(range(len(colours)), comparison.ranks["rank"], color=colours)
    ax.bar_label(bars, fmt="%.2f", padding=2, fontsize=SMALL)
    ax.margins(x=0.25)
    return figure


def wins(comparison: Comparison) -> Figure:
    figure, ax, colours = _bar_chart(comparison, f"problems won, of {len(comparison.ranked)} (hatched: tied)")
    strict, tied = comparison.ranks["strict_wins"], comparison.ranks["tied_wins"]
    ax.barh(range(len(colours)), strict, color=colours)
    bars = ax.barh(range(len(colours)), tied, left=strict, color="white", ec=colours, lw=0.5, hatch="/////")
    counts = [f"{a} + {b}" if b else str(a) for a, b in zip(strict, tied, strict=True)]
    ax.bar_label(bars, counts, padding=2, fontsize=SMALL)
    ax.set_xlim(0, 1.35 * max((strict + tied).max(), 1))
    return figure


def critical_difference(comparison: Comparison) -> Figure:
    """Heights are in lines of text, downward from the axis of ranks."""
    methods, average = comparison.ranks["method"], comparison.ranks["rank"].to_numpy()
    count, difference = len(methods), comparison.friedman["critical_difference"].item()
    labels = [f" {short(method)} ({rank:.2f}) " for method, rank in zip(methods, average, strict=True)]
    side = 1.15 * drawing.width_of(labels) + 0.1  # bold is wider
    width = COLUMN if COLUMN - 2 * side >= max(1, 0.18 * count) else PAGE
    caveat = textwrap.wrap(comparison.caveat, int(16 * width))
    groups = statistics.cliques(average, np.inf if caveat else difference)
    first_line, left_side = 1 + 0.5 * len(groups), (count + 1) // 2
    margin, right, depth = (
        0.04 * (count - 1),
        max(count, 1 + difference),
        first_line + left_side + len(caveat),
    )
    figure = Figure(figsize=(width, height := min(_LINE * (3 + depth), TALLEST)))
    ax = drawing.place(
        figure, side, 0, width - 2 * side, height, xlim=(1 - margin, right + margin), ylim=(depth, -3)
    )
    ax.set_axis_off()

    ax.plot([1, count], [0, 0], color="black", lw=0.8)
    for tick in range(1, count + 1, 1 + count // 25):
        ax.plot([tick, tick], [0, -0.25], color="black", lw=0.8)
        ax.text(tick, -0.4, str(tick), ha="center", size=SMALL)
    ax.plot([1, 1 + difference], [-1.6, -1.6], color="black", lw=0.8, marker="|", ms=4)
    ax.text(1, -2.1, f"critical difference {difference:.2f}", size=SMALL)
    ax.text(
        (1 + right) / 2, first_line + left_side - 0.2, "\n".join(caveat), ha="center", va="top", size=SMALL
    )
    for place, (method, rank, label) in enumerate(zip(methods, average, labels, strict=True)):
        left, ours = place < left_side, method == comparison.control
        x, y = (1 - margin, first_line + place) if left else (count + margin, first_line + count - 1 - place)
        ax.plot([rank, rank, x], [0, y, y], color=_CONTROL if ours else "#4878a8", lw=1.3 if ours else 0.7)
        weight = "bold" if ours else "normal"
        ax.text(x, y, label, ha="right" if left else "left", va="center", size=SMALL, weight=weight)
    for level, ends in enumerate(groups, 1):
        ax.plot(ends, [0.5 * level] * 2, color="black", lw=2.5, marker="s", markersize=1.5)
    return figure
