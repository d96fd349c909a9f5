"""A result from the bare state in a checkpoint, for a file that holds no result of its own.

Those are the files of version 1, of an `Optimizer`, and of a search that has only just begun.
"""

import itertools
from typing import Any

import jax
import numpy as np

from coa_jax.api.result import Result, assemble
from coa_jax.core.ledger import HISTORY_SLOTS, Ledger
from coa_jax.core.outcome import Outcome
from coa_jax.core.score import Score
from coa_jax.loops.host.infos import Infos
from coa_jax.problem.layout import Layout, Slot
from coa_jax.problem.placement import needs_x64
from coa_jax.runtime.saving import storage
from coa_jax.runtime.saving.identity import checksum
from coa_jax.runtime.saving.storage import Arrays
from coa_jax.runtime.status import Status

_MEMBERS = ("runs/state", "runs/state/elite", "runs/state/de", "runs/state/optima")  # where methods keep them
_MOST_GUESSES = 4096


def salvage(header: dict, arrays: Arrays) -> Result:
    call = header.get("call") or header["optimizer"]
    dtype = np.dtype(call["dtype"]) if "dtype" in call else arrays["box/low"].dtype
    form = header.get("layout") or call.get("layout")
    points = arrays.get("runs/ledger/x", arrays.get("batch/points", np.zeros((call.get("runs") or 1, 0))))
    layout = Layout.from_json(form) if form else Layout(Slot("x", 0, points.shape[-1:]))
    ledger = _ledger(arrays, len(points), layout.dim, dtype)
    whole = arrays.get("box/whole", False) if "optimizer" in header else _whole(call, ledger.x)
    if "call" in header and np.any(arrays.get("pending/known")):
        ledger = _with_pending(ledger, arrays, whole, call["max_evals"])
    members, population, scores = _population(arrays, ledger, whole)
    known: dict = {"ledger": ledger, "status": _status(ledger, call), "late_gain": np.zeros(len(points))}
    known |= {
        "members": members,
        "error": arrays.get("runs/assessment/error"),
        "population": population,
        "energies": scores.value,
        "violations": scores.violation,
    }
    outcome = Outcome._make(map(known.get, Outcome._fields))
    result = assemble(
        outcome,
        layout,
        Infos(arrays).of(ledger),
        direction=call.get("direction", "minimize"),
        seed=call["seed"],
        loop="host" if storage.holds(arrays, "batch") else header.get("loop", "compiled"),
        note="" if form else "the file lacks the bounds' form, so x is a vector in the search's coordinates",
        method=call["method"]["name"],
    )
    return result.run(0) if call.get("runs") is None else result


def _scores(arrays: Arrays, prefix: str) -> Score:
    return Score(arrays[f"{prefix}/value"], arrays.get(f"{prefix}/violation"))


def _ledger(arrays: Arrays, runs: int, dim: int, dtype: np.dtype) -> Ledger:
    if storage.holds(arrays, "runs"):
        fields: dict = {name: arrays[f"runs/ledger/{name}"] for name in Ledger._fields if name != "score"}
        return Ledger(score=_scores(arrays, "runs/ledger/score"), **fields)
    nothing, zeros = np.full(runs, np.nan, dtype), np.zeros(runs, np.int32)
    violation = np.full(runs, np.inf, dtype) if "pending/scores/violation" in arrays else None
    history = np.zeros((runs, HISTORY_SLOTS, 2), np.int32), np.full((runs, HISTORY_SLOTS), np.nan, dtype)
    return Ledger._make(
        [np.full((runs, dim), np.nan, dtype), Score(nothing, violation), *[zeros] * 3, *history]
    )


def _whole(call: dict, x: Any) -> Any:
    """The flags of the whole variables, or None if they cannot be told. The file has only their checksum."""
    if call["integrality"] == checksum(None):
        return False
    suspects = np.flatnonzero((x == np.round(x)).all(axis=0))
    guesses = (itertools.combinations(suspects, count) for count in range(len(suspects), 0, -1))
    for guess in itertools.islice(itertools.chain.from_iterable(guesses), _MOST_GUESSES):
        if checksum(flags := np.isin(np.arange(x.shape[1]), guess)) == call["integrality"]:
            return flags
    return None


def _with_pending(ledger: Ledger, arrays: Arrays, whole: Any, budget: int) -> Ledger:
    """With the finished evaluations of the batch that was under way."""
    if whole is None:
        return ledger
    points = arrays["batch/points"]
    found = _scores(arrays, "pending/scores"), arrays["pending/known"]
    scores, known = jax.tree.map(lambda field: field.reshape(points.shape[:2]), found)
    with jax.enable_x64(needs_x64(points.dtype)):
        record = jax.jit(jax.vmap(Ledger.record, in_axes=(0, 0, 0, 0, None)))
        return jax.device_get(
            record(ledger, np.where(whole, points.round(), points), scores, known, np.int32(budget))
        )


def _population(arrays: Arrays, ledger: Ledger, whole: Any) -> tuple[np.ndarray, np.ndarray, Score]:
    """The flags of the members, their points and their scores. If none are found, the best point."""
    home = next(
        (name for name in _MEMBERS if {f"{name}/points", f"{name}/scores/value"} <= arrays.keys()), None
    )
    if home is None or whole is None:
        points, scores = jax.tree.map(lambda field: field[:, None], (ledger.x, ledger.score))
    else:
        points, scores = arrays[f"{home}/points"], _scores(arrays, f"{home}/scores")
        points = np.where(whole, points.round(), points)
    live = ~np.isnan(scores.value)
    if (size := arrays.get(f"{home}/size", arrays.get("runs/state/size"))) is not None:
        live &= np.arange(live.shape[1]) < size[:, None]
    values = np.where(live, scores.value, np.nan)
    return live, np.where(live[..., None], points, np.nan), scores._replace(value=values)


def _status(ledger: Ledger, call: dict) -> np.ndarray:
    value, violation = ledger.score
    feasible = np.True_ if violation is None else violation == 0
    reached = np.False_ if call.get("target") is None else feasible & (value <= call["target"])
    verdicts = [
        (reached, Status.TARGET),
        (ledger.nfev < call["max_evals"], Status.RUNNING),
        (~np.isfinite(value), Status.NOT_FINITE),
        (~feasible, Status.INFEASIBLE),
    ]
    return np.select([holds for holds, _ in verdicts], [status for _, status in verdicts], Status.BUDGET)
