"""The figures that sum up final results."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from coa_jax.study import statistics
from coa_jax.study.comparison import Comparison
from coa_jax.study.report.drawing import CONTROL_COLOUR, RIVAL_COLOUR, short
from coa_jax.study.report.tables import quantity


def _colour(comparison: Comparison, method: str) -> str:
    return CONTROL_COLOUR if method == comparison.control else RIVAL_COLOUR


def _bar_chart(comparison: Comparison, label: str) -> tuple[Figure, Axes, list[str]]:
    """Axes with a row for each method, best rank first, and each row's colour."""
    methods = comparison.ranks["method"]
    figure = Figure(figsize=(4.6, 0.5 + 0.28 * len(methods)))
    ax = figure.subplots()
    ax.set_yticks(range(len(methods)), list(map(short, methods)))
    ax.set(xlabel=label, ylim=(len(methods) - 0.4, -0.6))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure, ax, [_colour(comparison, method) for method in methods]


def ranks(comparison: Comparison) -> Figure:
    figure, ax, colours = _bar_chart(comparison, "average rank (lower is better)")
    ax.bar_label(ax.barh(range(len(colours)), comparison.ranks["rank"], color=colours), fmt="%.2f", padding=3)
    ax.margins(x=0.1)
    return figure


def wins(comparison: Comparison) -> Figure:
    figure, ax, colours = _bar_chart(comparison, f"problems won, of {len(comparison.ranked)} (pale: tied)")
    strict, tied = comparison.ranks["strict_wins"], comparison.ranks["tied_wins"]
    ax.barh(range(len(colours)), strict, color=colours)
    bars = ax.barh(range(len(colours)), tied, left=strict, color=colours, alpha=0.35)
    ax.bar_label(bars, [f"{a} + {b}" if b else str(a) for a, b in zip(strict, tied, strict=True)], padding=3)
    ax.set_xlim(0, 1.15 * max((strict + tied).max(), 1))
    return figure


def critical_difference(comparison: Comparison) -> Figure:
    """Heights are in lines of text, downward from the axis of ranks."""
    average, count = comparison.ranks["rank"].to_numpy(), len(comparison.methods)
    difference = comparison.friedman["critical_difference"].item()
    groups = statistics.cliques(average, np.inf if comparison.caveat else difference)
    first_line, left_side = 1 + 0.5 * len(groups), (count + 1) // 2
    margin, right = 0.04 * (count - 1), max(count, 1 + difference)
    figure = Figure(figsize=(6.5, 0.22 * (3 + first_line + left_side)))
    ax = figure.add_axes((0, 0, 1, 1), xlim=(1 - margin, right + margin), ylim=(first_line + left_side, -3))
    ax.set_axis_off()

    ax.plot([1, count], [0, 0], color="black", lw=1)
    for tick in range(1, count + 1, 1 + count // 25):
        ax.plot([tick, tick], [0, -0.25], color="black", lw=1)
        ax.text(tick, -0.4, str(tick), ha="center")
    ax.plot([1, 1 + difference], [-1.8, -1.8], color="black", lw=1, marker="|")
    ax.text(1, -2.2, f"critical difference {difference:.2f}")
    if comparison.caveat:
        ax.text((1 + right) / 2, first_line + left_side + 0.5, comparison.caveat, ha="center", va="top")
    for place, (method, rank) in enumerate(zip(comparison.ranks["method"], average, strict=True)):
        left = place < left_side
        x, y = (1 - margin, first_line + place) if left else (count + margin, first_line + count - 1 - place)
        ax.plot([rank, rank, x], [0, y, y], color=_colour(comparison, method), lw=1)
        ax.text(x, y, f" {short(method)} ({rank:.2f}) ", ha="right" if left else "left", va="center")
    for level, ends in enumerate(groups, 1):
        ax.plot(ends, [0.5 * level] * 2, color="black", lw=3, marker="s", markersize=2)
    return figure


def heatmap(comparison: Comparison) -> Figure:
    means = comparison.by_problem("mean")
    values = means.to_numpy()
    rows, columns = values.shape
    width, height = max(0.42 * columns, 1.5), max(0.24 * rows, 1.2)
    figure = Figure(figsize=(width, height))
    ax = figure.add_axes((0, 0, 1, 1), facecolor="#dddddd")
    shades = np.ma.masked_invalid(np.sign(values) * np.log10(1 + abs(values)))
    mesh = ax.pcolormesh(shades, cmap="viridis_r", edgecolors="white", linewidth=0.5)
    best = (means.eq(means.min(axis=1), axis=0) & (means < np.inf)).to_numpy()
    y, x = np.nonzero(best)
    ax.scatter(x + 0.5, y + 0.5, s=16, color="white", edgecolors="black", linewidths=0.6)
    ax.set_xticks(np.arange(columns) + 0.5, list(map(short, means.columns)), rotation=90)
    ax.set_yticks(np.arange(rows) + 0.5, list(map(short, means.index)))
    ax.set_ylim(rows, 0)
    ax.xaxis.tick_top()
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    label = f"±log₁₀(1 + |mean {quantity(comparison)}|)"
    figure.colorbar(mesh, figure.add_axes((1 + 0.15 / width, 0, 0.15 / width, 1)), label=label)
    return figure
