"""The picture of a front."""

from typing import Any

import numpy as np

from coa_jax import checks
from coa_jax.api.front import indicators, views
from coa_jax.api.tables import by_run
from coa_jax.problem.directions import signs_of

_PICK = "C3"


def plot_front(result: Any, ax: Any, labels: Any) -> Any:
    """With runs, the points that another run dominates are grey."""
    count = len(result.directions)
    if labels is not None and (isinstance(labels, str) or len(labels) != count):
        raise ValueError(f"labels must be {count} names, one for each objective, not {labels!r}")
    names = views.names(result) if labels is None else list(map(str, labels))
    gap = "\n" if count > 3 else " "
    names = [
        name + f"{gap}(maximised)" * (way == "maximize")
        for name, way in zip(names, result.directions, strict=True)
    ]
    if ax is None:
        ax = axes_for(checks.import_extra("matplotlib.pyplot", "plot").figure(layout="constrained"), count)
    values, best = by_run(result, result.fun)[views.rows(result)], views.pooled(result)[0]
    if not len(best):
        ax.set_title("No point had finite values")
        return ax
    front, rest, pick = values[best], np.delete(values, best, axis=0), result.pick().fun
    if count == 2 or (count == 3 and ax.name == "3d"):
        _scatter(ax, front, rest, pick, names)
    else:
        _parallel(ax, front, pick, names, signs_of(result.directions))
    if (maxcv := np.min(result.maxcv)) > 0:
        ax.set_title(f"Infeasible: the violation is {maxcv:.3g}")
    return ax


def axes_for(figure: Any, objectives: int) -> Any:
    if objectives > 6:
        figure.set_figwidth(objectives)
    return figure.add_subplot(projection="3d" if objectives == 3 else None)


def _scatter(ax: Any, front: np.ndarray, rest: np.ndarray, pick: np.ndarray, names: list[str]) -> None:
    if len(rest):
        ax.scatter(*rest.T, s=8, color="0.75", label="dominated by another run")
    ax.scatter(*front.T, s=14, label="front")
    ax.scatter(*pick[:, None], s=140, marker="*", color=_PICK, label="pick()", zorder=3)
    ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), names, strict=False)))
    if len(names) == 3:
        ax.computed_zorder = False
        ax.zaxis.labelpad = 12
        ax.view_init(25, 40)
        ax.set_box_aspect(None, zoom=0.85)  # or the third label is cut off
    ax.legend(frameon=False)


def _parallel(ax: Any, front: np.ndarray, pick: np.ndarray, names: list[str], signs: np.ndarray) -> None:
    """Each axis has its own scale, with the best value at the bottom."""
    minimised = np.vstack([front, pick]) * signs
    *heights, chosen = indicators.shares(minimised)
    places = np.arange(len(names))
    ax.plot(places, np.transpose(heights), color="C0", alpha=0.35, linewidth=0.8)
    ax.plot(places, chosen, color=_PICK, linewidth=2.5, label="pick()")
    ax.vlines(places, 0, 1, color="0.2", linewidth=1)
    for place, sign, column in zip(places, signs, minimised.T, strict=True):
        ax.text(place, -0.02, f"{sign * column.min():.4g}", ha="center", va="top", fontsize="small")
        ax.text(place, 1.02, f"{sign * column.max():.4g}", ha="center", va="bottom", fontsize="small")
    ax.set_xticks(places, names)
    ax.set_yticks([0, 1], ["best", "worst"])
    ax.set_ylim(-0.08, 1.16)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.legend(frameon=False, loc="upper right", borderaxespad=0)
