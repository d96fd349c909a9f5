"""What `coa run` and `coa show` print."""

import json
import math
from typing import Any

import numpy as np

from coa_jax.api import tables
from coa_jax.api.result import SIGNS, Result
from coa_jax.api.summary import advise, with_error
from coa_jax.cli.command import Command
from coa_jax.cli.problems import Problem
from coa_jax.runtime import machine

_BY_RUN = ("fun", "nfev", "nit", "status", "converged", "maxcv")


def gather(
    problem: Problem, method: str, result: Any, own: dict, seconds: float, rate_known: bool
) -> dict[str, Any]:
    """The facts under their JSON names. A resumed search has no rate, as part of its work came earlier."""
    return {
        "problem": problem.name,
        "dim": len(problem.bounds),
        "method": method,
        "optimum": problem.optimum,
        **own,
        "failed_calls": problem.fun.failures if isinstance(problem.fun, Command) else None,
        "seconds": seconds,
        "evals_per_second": int(result.nfev.sum()) / seconds if rate_known else None,
        "device": _device(result),
    }


def of_result(result: Result) -> dict[str, Any]:
    """Those facts that a result holds by itself."""
    by_run: dict[str, Any] = {name: tables.by_run(result, getattr(result, name)) for name in _BY_RUN}
    if result.runs is not None and isinstance(result.x, np.ndarray):
        by_run["x"] = result.x
    else:
        by_run["x"] = [result.run(index).x for index in range(result.runs or 1)]
    if result.converged is None:
        by_run["converged"] = None
    by_run["fun_error"] = None if result.fun_error is None else tables.by_run(result, result.fun_error)
    sign, values = SIGNS[result.direction], by_run["fun"].astype(float)
    found = values[(sign * values < math.inf) & (by_run["maxcv"] == 0)]
    return {
        "ran": result.method,
        "direction": result.direction,
        "runs": len(values),
        "seed": result.seed,
        "success": result.success,
        "message": result.message,
        "advice": advise(result)
        .replace('method="auto"', "--method auto")
        .replace("noisy=True", "--noisy")
        .replace("max_", "--max-"),
        "runs_with_value": len(found),
        **_describe(found, sign),
        "best_x": result.best.x,
        "best_error": result.best.fun_error,
        **by_run,
        "loop": result.loop,
        "dtype": result.dtype.name,
        "note": result.note,
    }


def _describe(values: np.ndarray, sign: int) -> dict[str, float]:
    if len(values) == 0:
        return dict.fromkeys(("best", "median", "mean", "std", "worst"), math.nan)
    # In units of a power of two, which is exact, so that squares neither overflow nor vanish.
    unit = 2.0 ** (math.frexp(abs(values).max())[1] - 1)
    ranked = np.sort(values)[::sign]
    with np.errstate(all="ignore"):
        low, high = ranked[(len(ranked) - 1) // 2], ranked[len(ranked) // 2]
        return {
            "best": ranked[0],
            "median": low if low == high else low / 2 + high / 2,
            "mean": (ranked / unit).mean() * unit,
            "std": (ranked / unit).std(ddof=1 if len(ranked) > 1 else 0) * unit,
            "worst": ranked[-1],
        }


def _device(result: Result) -> str:
    if result.loop == "host":
        return "cpu"
    lanes = machine.lanes()[: result.runs]
    kind = lanes[0].device_kind
    return (
        kind if len(lanes) == 1 else f"{kind}, {len(lanes)} {'cores' if len(set(lanes)) == 1 else 'devices'}"
    )


def as_json(facts: dict[str, Any]) -> str:
    """Strict JSON, in which NaN and infinity are null."""
    return json.dumps(_strict(facts), allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_strict, value))
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else repr(value)


def title(facts: dict[str, Any]) -> str:
    return f"{facts['problem']}, dim {facts['dim']}: {_runs(facts)} of {facts['ran']}, seed {facts['seed']}"


def _runs(facts: dict[str, Any]) -> str:
    return f"{facts['runs']} run{'s' * (facts['runs'] > 1)}"


def as_text(facts: dict[str, Any]) -> str:
    heading = title(facts) + ", maximised" * (facts["direction"] == "maximize")
    rows = {} if facts["optimum"] is None else {"optimum": f"{facts['optimum']:.10g}"}
    if failed := facts["runs"] - (found := facts["runs_with_value"]):
        rows["infeasible" if any(facts["maxcv"]) else "no value"] = (
            f"in {failed} of {_runs(facts)}" + f"; the figures are of the other {found}" * (found > 0)
        )
    if found:
        rows |= {name: f"{facts[name]:.10g}" for name in ("best", "median", "mean")}
        if facts["best_error"] is not None:
            rows["best"] = with_error(facts["best"], facts["best_error"])
        rows |= {"spread": f"{facts['std']:.4g} (standard deviation)", "worst": f"{facts['worst']:.10g}"}
        if facts["best_error"] is not None and found == 1:  # they would repeat it, with false digits
            rows = {name: text for name, text in rows.items() if name in ("optimum", "best")}
        shown = [f"{value:.8g}" for value in facts["best_x"][:10]]
        rows["best x"] = " ".join(shown) + (" ... (--json has all)" if facts["dim"] > len(shown) else "")
    rows |= costs(facts)
    ending = f"{facts['message']} {facts['advice']}".strip()
    return "\n".join([heading, *(f"  {name:<13}{value}" for name, value in rows.items()), ending])


def costs(facts: dict[str, Any]) -> dict[str, str]:
    rows = {"evaluations": f"{sum(facts['nfev']):,}"}
    if (rate := facts["evals_per_second"]) is not None:
        digits = 0 if rate >= 100 else 2
        rows["evaluations"] += (
            f" in {facts['seconds']:.1f} s: {rate:,.{digits}f} per second, compilation included"
        )
    if facts["failed_calls"]:
        rows["failed calls"] = f"{facts['failed_calls']:,}, counted as NaN"
    rows["device"] = f"{facts['device']}; {facts['loop']} loop, {facts['dtype']}"
    if facts["note"]:
        rows["note"] = facts["note"]
    return rows
