"""The memory that a search takes, known before any of it is allocated."""

import dataclasses
import math
from functools import partial
from typing import Any

import jax
import numpy as np

from coa_jax import checks
from coa_jax.core import search
from coa_jax.core.front import LEAST_ROWS
from coa_jax.core.ledger import HISTORY_SLOTS
from coa_jax.core.run import Plan
from coa_jax.core.score import Measurement
from coa_jax.methods import METHODS
from coa_jax.runtime import machine


def tree_bytes(tree: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def check_fits(needed: float, what: str, limit: float | None = None) -> None:
    limit = machine.memory_bytes() if limit is None else limit
    if needed > limit:
        raise ValueError(
            f"{what} would take about {needed / 2**30:,.1f} GiB, and the limit here is "
            f"{limit / 2**30:,.1f} GiB. Use fewer runs, a smaller population, or a method that keeps less"
        )


def check_search(plan: Plan, batch_elements: int, runs: int, runs_here: int) -> None:
    """Refuse a search that cannot fit. This process does `runs_here` of the runs, and reports on all."""
    batch, history = batch_elements * plan.box.low.dtype.itemsize, 16 * HISTORY_SLOTS
    check_fits(runs * (2 * batch + history), "runs × population × variables", checks.MAX_STATE_BYTES)
    memory = machine.memory_bytes() + machine.accelerator_bytes()
    # Tracing the method would slow every small call down.
    if _peak(_state_at_most(plan, batch), batch, runs, runs_here) > min(memory, checks.MAX_STATE_BYTES):
        stand_in = search.Evaluate(_first_twice if plan.method.several_objectives else _first_variable)
        state = tree_bytes(jax.eval_shape(partial(search.start, stand_in), plan, np.int32(0)))
        what = f"the state of {runs:,} run{'s' * (runs > 1)} with {len(plan.box.low):,} variables"
        check_fits(_peak(state, batch, runs, runs_here), what, memory)


def _first_variable(points: jax.Array, *_: jax.Array) -> Measurement:
    return Measurement(points[:, 0])


def _first_twice(points: jax.Array, _mask: jax.Array) -> Measurement:
    return Measurement(points[:, :1].repeat(2, axis=1))


def _state_at_most(plan: Plan, batch: int) -> float:
    """A generous bound for a built-in method: some populations, and matrices as wide as any of its sizes."""
    method: Any = plan.method
    settings = [getattr(method, field.name) for field in dataclasses.fields(method)]
    widest = max([len(plan.box.low), *(size for size in settings if isinstance(size, int))])
    bound = 32 * (batch + HISTORY_SLOTS * 8) + 64 * widest**2
    if method.several_objectives:  # with its ledger, for ten objectives
        return bound + 8 * max(method.front_size, LEAST_ROWS) * (len(plan.box.low) + 256)
    return bound if type(method) in METHODS.values() else math.inf


def _peak(state: float, batch: int, runs: int, runs_here: int) -> float:
    """A generation holds the old states and the new, and a report copies of the populations and histories.

    One run's working arrays take about two more states. This errs low, to refuse nothing that would fit.
    """
    report = 2 * batch + 3 * 16 * HISTORY_SLOTS
    return max(2 * state * runs_here + 2 * state, state * runs_here + report * runs)
