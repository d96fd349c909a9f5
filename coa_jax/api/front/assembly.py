"""From the outcomes of a batch of runs to a `ParetoResult`."""

from typing import Any

import numpy as np

from coa_jax.api import reporting
from coa_jax.api.front.result import ParetoResult
from coa_jax.core.outcome import Outcome
from coa_jax.loops.planning import Setup
from coa_jax.methods import name_of
from coa_jax.problem.directions import Direction, signs_of
from coa_jax.problem.layout import Layout


def make_front(
    outcome: Outcome, setup: Setup, infos: list, loop: str, note: str = "", direction: Direction = "minimize"
) -> Any:
    """As `make_result`. `infos` has an entry for each row of each run."""
    facts = {"seed": setup.seed, "loop": loop, "note": note, "method": name_of(setup.plan.method)}
    result = assemble(outcome.ledger, outcome.status, setup.layout, infos, direction, **facts)
    return result.run(0) if setup.runs is None else result


def assemble(
    ledger: Any, status: Any, layout: Layout, infos: list, direction: Direction, **facts: Any
) -> ParetoResult:
    """With an axis of runs. `facts` are the fields that a ledger does not hold."""
    values, violation = ledger.score
    live = ~np.isnan(values[..., 0])
    size, infos = live.sum(axis=1), [infos[place] for place in np.flatnonzero(live)]
    directions = (direction,) * values.shape[-1] if isinstance(direction, str) else tuple(direction)
    moments = np.arange(len(size))[:, None], reporting.latest_slots(ledger.history_counts[..., 1] > 0)
    return ParetoResult(
        x=layout.unravel(np.array(ledger.x[:, : size.max()])),
        fun=values[:, : size.max()] * signs_of(directions),
        size=size,
        maxcv=np.zeros(len(size), values.dtype) if violation is None else np.array(violation),
        nfev=ledger.nfev.astype(np.int64),
        nit=ledger.nit.astype(np.int64),
        status=status.astype(np.int64),
        directions=directions,
        runs=len(size),
        dtype=values.dtype,
        _points=layout.unravel(ledger.x[live]),
        _infos=infos if any(info is not None for info in infos) else None,
        _history_counts=ledger.history_counts[moments].astype(np.int64),
        _history_values=ledger.history_values[moments],
        **facts,
    )
