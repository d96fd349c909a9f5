"""Pictures of a tuning result."""

import math
import textwrap
from typing import Any

import numpy as np

from coa_jax import checks
from coa_jax.tuning.axes import Axis, Options
from coa_jax.tuning.space import Space, known_codes

_PANELS_PER_ROW = 4
_MOST_TICKS = 12


def plot_history(numbers: np.ndarray, values: np.ndarray, maximize: bool, ax: Any) -> Any:
    if ax is None:
        _, ax = checks.import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")
    best = (np.fmax if maximize else np.fmin).accumulate(values)
    ax.scatter(numbers, values, s=14, color="0.6", label="trial")
    ax.step(numbers, best, where="post", label="best so far")
    _mark_failures(ax, numbers[np.isnan(values)])
    ax.set(xlabel="trial", ylabel="value", yscale=_scale(values))
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax


def plot_params(
    numbers: np.ndarray, values: np.ndarray, params: list[dict], best: np.ndarray, space: Space
) -> Any:
    """A panel for each column of the space. `best` marks the best trial's row."""
    pyplot = checks.import_extra("matplotlib.pyplot", "plot")
    settings = np.reshape([known_codes(space, each, "params") for each in params], (-1, len(space)))
    rows = math.ceil(len(space) / _PANELS_PER_ROW)
    columns = math.ceil(len(space) / rows)
    size = (1.2 + 2.8 * columns, 0.4 + 2.6 * rows)
    figure, grid = pyplot.subplots(
        rows, columns, figsize=size, sharey=True, squeeze=False, layout="constrained"
    )
    for k, (xs, ax) in enumerate(zip(settings.T, grid.flat, strict=False)):
        _set_scale_or_ticks(ax, space.columns[k].axis)
        dots = ax.scatter(xs, values, c=numbers, s=14, vmin=0, vmax=numbers.max(initial=1))
        ax.scatter(xs[best], values[best], s=130, marker="*", color="tab:red", label="best")
        _mark_failures(ax, xs[np.isnan(values)])
        ax.set(xlabel=_title(space, k), yscale=_scale(values))
    for ax in grid.flat[len(space) :]:
        ax.remove()
    for ax in grid[:, 0]:
        ax.set_ylabel("value")
    figure.colorbar(dots, ax=figure.axes, label="trial")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
    return figure


def _title(space: Space, k: int) -> str:
    """A column's name and, if another shares it, the options under which it exists."""
    name, _, condition = space.columns[k]
    if sum(column.name == name for column in space.columns) == 1:
        return name
    path: list[str] = []
    while condition is not None:
        parent = space.columns[condition.parent]
        path.insert(0, f"{parent.name}={_label(parent.axis.value(condition.codes[0]))}")
        condition = parent.condition
    return textwrap.fill(f"{name} ({', '.join(path)})", 32)


def _set_scale_or_ticks(ax: Any, axis: Axis) -> None:
    if not isinstance(axis, Options):
        ax.set_xscale("log" if axis.definition.log else "linear")
        return
    labels = [_label(option) for option in axis.options]
    ticks = range(0, len(labels), math.ceil(len(labels) / _MOST_TICKS))
    shown = [textwrap.fill(labels[tick], 24, max_lines=1, placeholder="…") for tick in ticks]
    ax.set_xticks(ticks, shown, **({"rotation": 40, "ha": "right"} if len("".join(shown)) > 24 else {}))
    ax.set_xlim(-0.5, len(labels) - 0.5)


def _label(option: Any) -> str:
    return f"{option:.6g}" if isinstance(option, float) else getattr(option, "__name__", str(option))


def _mark_failures(ax: Any, xs: np.ndarray) -> None:
    if len(xs):
        top = ax.get_xaxis_transform()
        ax.plot(xs, np.ones(len(xs)), "kx", markersize=5, transform=top, clip_on=False, label="failed")


def _scale(values: np.ndarray) -> str:
    values = values[np.isfinite(values)]
    return "log" if len(values) and 0 < 10 * values.min() < values.max() else "linear"
