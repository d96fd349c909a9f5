"""Pictures of a tuning result."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from coa_jax import checks
from coa_jax.tuning import placing
from coa_jax.tuning.axes import Axis, Options
from coa_jax.tuning.space import Space
from coa_jax.tuning.trial import Trial

_PANELS_PER_ROW = 4
_MOST_TICKS = 12


def plot_history(trials: list[Trial], eligible: list[Trial], maximize: bool, ax: Any) -> Any:
    ax, numbers, values = _axes(ax), _numbers(trials), _values(trials)
    counts = np.isin(numbers, [trial.number for trial in eligible if not trial.maxcv])
    best = (np.fmax if maximize else np.fmin).accumulate(np.where(counts, values, np.nan))
    ax.scatter(numbers, np.where(counts, values, np.nan), s=14, color="0.6", label="trial")
    ax.step(numbers, best, where="post", label="best so far")
    last = np.array([trial.curve[-1] if trial.pruned and trial.curve else np.nan for trial in trials])
    for label, marker, heights in [
        ("pruned", "_", last),
        ("infeasible or outside", "+", np.where(counts, np.nan, values)),
    ]:
        if np.isfinite(heights).any():
            ax.scatter(numbers, heights, s=20, marker=marker, color="tab:orange", label=label)
    _mark_failures(ax, numbers[_failed(trials)])
    ax.set(xlabel="trial", ylabel="value", yscale=_scale(np.append(values, last)))
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax


def plot_front(trials: list[Trial], front: list[Trial], direction: tuple[str, ...], ax: Any) -> Any:
    ax, (xs, ys) = _axes(ax), (_values(trials, k) for k in (0, 1))
    ax.scatter(xs, ys, s=14, color="0.6", label="trial")
    ax.scatter(_values(front, 0), _values(front, 1), s=24, color="tab:red", label="front")
    ax.set(
        xlabel=f"value 0 ({direction[0]})",
        ylabel=f"value 1 ({direction[1]})",
        xscale=_scale(xs),
        yscale=_scale(ys),
    )
    ax.legend()
    return ax


def plot_curves(trials: list[Trial], best: Trial | None, ax: Any) -> Any:
    if not (drawn := [trial for trial in trials if trial.curve]):
        raise ValueError("no trial has a learning curve; an objective gives one by yielding")
    ax, lines = _axes(ax), {}
    styles = {"stopped": ("0.7", 0.8, 1), "ran to its end": ("tab:blue", 0.8, 2), "best": ("tab:red", 2, 3)}
    for trial in drawn:
        kind = "best" if trial is best else "stopped" if trial.pruned or trial.error else "ran to its end"
        colour, width, layer = styles[kind]
        (lines[kind],) = ax.plot(
            range(1, len(trial.curve) + 1), trial.curve, c=colour, lw=width, zorder=layer
        )
    ax.set(xlabel="step", ylabel="value", yscale=_scale(np.concatenate([trial.curve for trial in drawn])))
    ax.locator_params(axis="x", integer=True)
    ax.legend(lines.values(), lines)
    return ax


def plot_importances(shares: dict[str, float], ax: Any) -> Any:
    ax = _axes(ax)
    ax.bar_label(ax.barh(list(shares)[::-1], list(shares.values())[::-1]), fmt="{:.0%}", padding=3)
    ax.set(xlabel="share of the variation", xlim=(0, 1.12 * max(shares.values()) or 1))
    return ax


def plot_params(trials: list[Trial], objective: int, marked: Sequence[Trial | None], space: Space) -> Any:
    """A panel for each column of the space."""
    pyplot = checks.import_extra("matplotlib.pyplot", "plot")
    numbers, values = _numbers(trials), _values(trials, objective)
    best = np.isin(numbers, [trial.number for trial in marked if trial])
    settings = np.reshape([placing.locate(space, trial.params)[0] for trial in trials], (-1, len(space)))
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
        _mark_failures(ax, xs[_failed(trials)])
        ax.set(xlabel=_title(space, k), yscale=_scale(values))
    for ax in grid.flat[len(space) :]:
        ax.remove()
    for ax in grid[:, 0]:
        ax.set_ylabel("value")
    figure.colorbar(dots, ax=figure.axes, label="trial")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
    return figure


def _axes(ax: Any) -> Any:
    return (
        checks.import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        if ax is None
        else ax
    )


def _numbers(trials: list[Trial]) -> np.ndarray:
    return np.array([trial.number for trial in trials], int)


def _values(trials: list[Trial], objective: int = 0) -> np.ndarray:
    return np.array([np.ravel(trial.value)[objective] for trial in trials], float)


def _failed(trials: list[Trial]) -> np.ndarray:
    return np.array([trial.error is not None for trial in trials], bool)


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
