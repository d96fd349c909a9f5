"""What `coa run` prints."""

import json
import math
from typing import Any

import jax
import numpy as np

from coa_jax.api.result import Result
from coa_jax.api.summary import advise
from coa_jax.cli.command import Command
from coa_jax.cli.problems import Problem
from coa_jax.runtime import machine


def gather(problem: Problem, method: str, result: Result, seconds: float, rate_known: bool) -> dict[str, Any]:
    """The facts under their JSON names. A resumed search has no rate, as part of its work came earlier."""
    found = result.fun[(result.fun < math.inf) & (result.maxcv == 0)].astype(float)
    return {
        "problem": problem.name,
        "dim": len(problem.bounds),
        "method": method,
        "ran": result.method,
        "runs": result.runs,
        "seed": result.seed,
        "success": result.success,
        "message": result.message,
        "advice": advise(result).replace('method="auto"', "--method auto").replace("max_", "--max-"),
        "optimum": problem.optimum,
        "runs_with_value": len(found),
        **_describe(found),
        "best_x": result.best.x.tolist(),
        "fun": result.fun.tolist(),
        "x": result.x.tolist(),
        "nfev": result.nfev.tolist(),
        "nit": result.nit.tolist(),
        "status": result.status.tolist(),
        "converged": result.converged.tolist(),
        "maxcv": result.maxcv.tolist(),
        "failed_calls": problem.fun.failures if isinstance(problem.fun, Command) else None,
        "seconds": seconds,
        "evals_per_second": int(result.nfev.sum()) / seconds if rate_known else None,
        "loop": result.loop,
        "dtype": result.dtype.name,
        "note": result.note,
        "device": _device(result),
    }


def _describe(values: np.ndarray) -> dict[str, float]:
    if len(values) == 0:
        return dict.fromkeys(("best", "median", "mean", "std", "worst"), math.nan)
    # In units of a power of two, which is exact, so that squares neither overflow nor vanish.
    unit = 2.0 ** (math.frexp(abs(values).max())[1] - 1)
    ranked = np.sort(values)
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
    strict = jax.tree.map(
        lambda v: None if isinstance(v, float) and not math.isfinite(v) else v, list(facts.values())
    )
    return json.dumps(dict(zip(facts, strict, strict=True)), allow_nan=False)


def as_text(facts: dict[str, Any]) -> str:
    runs = f"{facts['runs']} run{'s' * (facts['runs'] > 1)}"
    title = f"{facts['problem']}, dim {facts['dim']}: {runs} of {facts['ran']}, seed {facts['seed']}"
    rows = {} if facts["optimum"] is None else {"optimum": f"{facts['optimum']:.10g}"}
    if failed := facts["runs"] - (found := facts["runs_with_value"]):
        rows["infeasible" if any(facts["maxcv"]) else "no value"] = (
            f"in {failed} of {runs}" + f"; the figures are of the other {found}" * (found > 0)
        )
    if found:
        rows |= {name: f"{facts[name]:.10g}" for name in ("best", "median", "mean")}
        rows |= {"spread": f"{facts['std']:.4g} (standard deviation)", "worst": f"{facts['worst']:.10g}"}
        shown = [f"{value:.8g}" for value in facts["best_x"][:10]]
        rows["best x"] = " ".join(shown) + (" ... (--json has all)" if facts["dim"] > len(shown) else "")
    rows["evaluations"] = f"{sum(facts['nfev']):,}"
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
    ending = f"{facts['message']} {facts['advice']}".strip()
    return "\n".join([title, *(f"  {name:<13}{value}" for name, value in rows.items()), ending])
