"""The convergence plot."""

from typing import Any

import numpy as np

from coa_jax import checks


def plot_convergence(
    nfev: np.ndarray, values: np.ndarray, ax: Any = None, label: str = "best value", sign: int = 1
) -> Any:
    """One run's curve, or the median of many within quartiles and extremes. `sign` is −1 to maximise."""
    if ax is None:
        _, ax = checks.import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")
    nfev, values = np.atleast_2d(nfev).max(axis=0), np.atleast_2d(values)
    # Sorting puts a run without a number last, where it belongs; a percentile would spread its NaN.
    ranked = sign * np.sort(sign * values, axis=0)
    ranked[~np.isfinite(ranked)] = np.nan
    runs = len(ranked)
    median = (ranked[(runs - 1) // 2] + ranked[runs // 2]) / 2
    (line,) = ax.plot(nfev, median, label=f"median of {runs} runs" if runs > 1 else None)
    if runs > 1:
        bands = [(runs // 4, 0.3, "middle half")] * (runs >= 4) + [(0, 0.12, "best to worst")]
        for trimmed, alpha, name in bands:
            band = ranked[trimmed], ranked[-1 - trimmed]
            ax.fill_between(nfev, *band, color=line.get_color(), alpha=alpha, linewidth=0, label=name)
        ax.legend(frameon=False)
    shown = ranked[np.isfinite(ranked)]
    if sign > 0 and (shown >= 0).all() and (shown > 0).any() and shown.max() > 10 * shown.min():
        ax.set_yscale("log")
    ax.set(xlabel="evaluations", ylabel=label)
    return ax
