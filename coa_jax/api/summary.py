"""A `Result` in words: why it ended, its printed summary, and what to try next."""

from collections import Counter
from typing import Any

import numpy as np

from coa_jax.api.tables import leaves_of_x
from coa_jax.problem.layout import refill
from coa_jax.runtime.status import Status

_MESSAGES = {
    Status.RUNNING: "The search is still running.",
    Status.BUDGET: "The evaluation budget was spent.",
    Status.TARGET: "The target value was reached.",
    Status.STALL: "The best point stalled for max_stall generations.",
    Status.TIME: "The time limit, max_time, was reached.",
    Status.CALLBACK: "The callback asked to stop.",
    Status.INTERRUPTED: "Interrupted by Ctrl-C (KeyboardInterrupt).",
    Status.NOT_FINITE: "No finite best value was found: the objective returned NaN or infinity.",
    Status.INFEASIBLE: "No feasible point was found; maxcv is the least constraint violation seen.",
    Status.ERROR: "An exception stopped the search.",
    Status.CONVERGED: "The search converged to within tol.",
    Status.UNBOUNDED: "The function seems to have no minimum: x ran off by 1e12 spreads, or the value to "
    "infinity. Check its sign and that every variable matters, or give Around a low or a high.",
}
_NOTHING_IN_TIME = "The time limit, max_time, was reached before any evaluation had finished."
_NEAR_MISS = 1e-3
_CUT_OFF = (Status.TIME, Status.CALLBACK, Status.INTERRUPTED, Status.ERROR)
_MOST_LINES = 12  # of a printed x


def message(result: Any) -> str:
    counts = Counter(map(_message, np.ravel(result.status).tolist(), np.ravel(result.nfev).tolist()))
    if len(counts) == 1:
        return next(iter(counts))
    return " ".join(f"{count} of {result.runs} runs: {text}" for text, count in counts.items())


def as_text(result: Any) -> str:
    best = result.best
    rows = {"message": result.message, "success": result.success, "fun": f"{best.fun:.10g}"}
    if best.fun_error is not None:
        rows["fun"] = with_error(best.fun, best.fun_error)
    remarks = ["maximised"] * (result.direction == "maximize")
    if result.runs is not None:
        remarks += [f"best of {result.runs} runs", _median(result.fun, result.maxcv)]
    if remarks:
        rows["fun"] += f" ({'; '.join(remarks)})"
    with np.printoptions(precision=6, threshold=8, edgeitems=3, linewidth=100):
        lines = str(_shortened(best)).split("\n")
    rows["x"] = "\n".join(lines[:_MOST_LINES] + [" ..."] * (len(lines) > _MOST_LINES))
    if best.maxcv > 0:
        rows["maxcv"] = f"{best.maxcv:.3g}"
    rows |= {"nfev": best.nfev, "nit": best.nit, "seed": result.seed}
    if result.method not in (None, "coa"):
        rows["method"] = result.method
    rows["loop"] = f"{result.loop}, {result.dtype}" + (f" ({result.note})" if result.note else "")
    if advice := advise(result):
        rows["advice"] = advice
    return "\n".join(f"{name:>8}: {value}" for name, value in rows.items())


def with_error(value: float, error: float) -> str:
    """A mean, to the digits that its standard error leaves it."""
    if not error > 0:
        return f"{value:.10g}" + " (one draw)" * bool(np.isnan(error) and np.isfinite(value))
    digits = np.clip(np.log10(max(abs(value), error)) // 1 - np.log10(error) // 1 + 2, 2, 10)
    return f"{value:.{int(digits)}g} ± {error:.2g}"


def advise(result: Any) -> str:
    """What to try: after signs of noise, a near miss of the constraints, or a limit that came too soon."""
    if result._seems_noisy:
        return "The objective seems to be noisy, so fun is a lucky draw, and optimistic. Pass noisy=True."
    if result.fun_error is not None and np.isin(result.status, _CUT_OFF).any():
        return (
            "x is from the last assessment, up to half of the search ago. Only max_evals ends on a fresh one."
        )
    if np.all(result.status == Status.INFEASIBLE) and np.min(result.maxcv) < _NEAR_MISS:
        return "If an equality is noisier than its tolerance of 1e-6, rescale it or give it a band."
    cut = np.isin(result.status, (Status.BUDGET, Status.TIME))
    gains = np.where(cut & ~np.asarray(result.converged, bool), result._late_gain, 0)
    if not (count := int(np.count_nonzero(gains))):
        return ""
    subject = "The search was" if gains.size == 1 else f"{count} of {gains.size} runs were"
    limit = "max_time" if np.any(result.status == Status.TIME) else "max_evals"
    other = "" if str(result.method).startswith("auto") else ', or try method="auto"'
    return (
        f"{subject} still improving: the best value moved by {'up to ' * (count > 1)}{gains.max():.2g} "
        f"in the last fifth of the evaluations. Raise {limit}{other}."
    )


def _shortened(result: Any) -> Any:
    """One run's point, with Python's scalars for NumPy's, and six digits of each real number."""

    def shorten(leaf: Any) -> Any:
        if isinstance(leaf, float | np.floating):
            return float(f"{leaf:.6g}")
        return leaf.item() if isinstance(leaf, np.generic) else leaf

    return refill(result.population, map(shorten, leaves_of_x(result)))


def _message(status: Status, nfev: int) -> str:
    if nfev > 0:
        return _MESSAGES[status]
    if status == Status.NOT_FINITE:  # no other orderly ending can come before the first value
        return _NOTHING_IN_TIME
    return f"{_MESSAGES[status]} No evaluation had finished."


def _median(fun: np.ndarray, maxcv: np.ndarray) -> str:
    """An infeasible run's value may be far below any that is allowed, so it does not count."""
    usable = np.sort(fun[np.isfinite(fun) & (maxcv == 0)])
    count, kind = len(usable), "feasible" if (maxcv > 0).any() else "finite"
    if count == 0:
        return "none is feasible with a finite value" if kind == "feasible" else "none is finite"
    median = usable[(count - 1) // 2] / 2 + usable[count // 2] / 2
    return f"median {median:.10g}" + (f" of the {count} {kind}" if count < len(fun) else "")
