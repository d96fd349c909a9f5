"""The figure of every mean, by problem and method."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from coa_jax.study.comparison import Comparison
from coa_jax.study.report import drawing
from coa_jax.study.report.drawing import COLUMN, PAGE, TALLEST, short
from coa_jax.study.report.tables import number, quantity

# From light to dark, also in grey, and with nothing as light as the white that stands for 0.
_SHADES = ListedColormap(colormaps["viridis_r"](np.linspace(0.15, 1, 64)))
_BAR, _ROW, _POINTS = 0.7, 0.17, 6  # the first two in inches


def gaps(comparison: Comparison) -> np.ndarray:
    """What is shaded: the mean error, or without an optimum the mean less the best one of its problem."""
    means = comparison.by_problem("mean")
    best = means.where(np.isfinite(means)).min(axis=1)
    return means.sub(best.where(comparison.by_problem("optimum").isna().all(axis=1), 0), axis=0).to_numpy()


def heatmap(comparison: Comparison) -> Figure:
    means, gap = comparison.by_problem("mean"), gaps(comparison)
    (rows, columns), texts = means.shape, means.map(_brief).to_numpy()
    problems, methods = [short(name, 1.1) for name in means.index], list(map(short, means.columns))
    left, needed = (
        drawing.width_of(problems) + 0.1,
        drawing.width_of(set(texts.ravel()), _POINTS) * 1.15 + 0.03,
    )
    width = COLUMN if left + columns * needed + _BAR <= COLUMN else PAGE
    across = (width - left - _BAR) / columns
    upright = drawing.width_of(methods) + 0.04 < across
    top = 0.2 if upright else drawing.width_of(methods) + 0.12
    height = min(max(_ROW * rows, 1.2), TALLEST - top - 0.06)
    figure = Figure(figsize=(width, height + top + 0.06))
    ax = drawing.place(figure, left, 0.06, across * columns, height, xlim=(0, columns), ylim=(rows, 0))

    with np.errstate(all="ignore"):
        powers = np.ma.array(logs := np.log10(gap), mask=~np.isfinite(logs))
    low, high = (math.floor(powers.min()), math.floor(powers.max()) + 1) if powers.count() else (0, 1)
    mesh = ax.pcolormesh(powers, cmap=_SHADES, vmin=low, vmax=high, edgecolors="#cccccc", linewidth=0.3)
    best = (means.eq(means.min(axis=1), axis=0) & (means < np.inf)).to_numpy()
    roomy = across >= needed and height / rows >= 0.1
    inks = np.where(powers.filled(low) > low + 0.35 * (high - low), "white", "black")
    for (y, x), text in np.ndenumerate(texts):
        if roomy or not np.isfinite(logs[y, x]):
            look = {"color": inks[y, x], "weight": "bold" if best[y, x] else "normal", "size": _POINTS}
            ax.text(x + 0.5, y + 0.54, text if roomy else text[:1], ha="center", va="center", **look)
    y, x = np.nonzero(best)
    ax.scatter(x + 0.022 / across, y + 0.5, s=10, marker=">", color=inks[best].tolist(), lw=0)
    ax.set_xticks(np.arange(columns) + 0.5, methods, rotation=0 if upright else 90)
    ax.set_yticks(np.arange(rows) + 0.5, problems)
    ax.xaxis.tick_top()
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    bar = figure.colorbar(mesh, drawing.place(figure, width - _BAR + 0.06, 0.06, 0.08, min(height, 2.5)))
    bar.ax.yaxis.set(
        major_locator=MaxNLocator(6, integer=True), major_formatter=lambda power, _: f"1e{power:z.0f}"
    )
    label = {"error": "mean error", "value": "gap to the best"}.get(quantity(comparison), "error or gap")
    bar.set_label(label, labelpad=1, size=drawing.SMALL)
    return figure


def _brief(value: float) -> str:
    """In at most five letters, as a rule."""
    if 0.01 <= abs(value) < 9999.5:
        return number(value, ".0f" if abs(value) >= 9.95 else ".2g")
    return number(value, ".0e").replace("e+", "e").replace("e0", "e").replace("e-0", "e-")
