"""From the outcomes of a batch of runs to what a `Result` shows of them."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from coa_jax.core.ledger import Ledger
from coa_jax.core.outcome import Outcome
from coa_jax.methods import name_of
from coa_jax.methods.protocol import Method
from coa_jax.problem.layout import Layout


class History(NamedTuple):
    """The best value so far, at up to 256 moments. Under constraints it worsens when feasibility demands."""

    nit: np.ndarray
    nfev: np.ndarray
    fun: np.ndarray


def fields_of(outcome: Outcome, layout: Layout, sign: int) -> dict[str, Any]:
    """In the form of the user's bounds, and with the values times `sign`."""
    ledger, members = outcome.ledger, outcome.members.sum(axis=1)
    ranked = np.arange(len(members))[:, None], _ranking(outcome)[:, : members.max()]
    population, energies = _with_the_best(
        ledger, members, outcome.population[ranked], outcome.energies[ranked]
    )
    violation = ledger.score.violation
    return {
        "x": layout.unravel(np.array(ledger.x)),
        "fun": sign * np.asarray(ledger.score.value),
        "fun_error": None if outcome.error is None else np.array(outcome.error),
        "maxcv": np.zeros_like(ledger.score.value) if violation is None else np.array(violation),
        "nfev": ledger.nfev.astype(np.int64),
        "nit": ledger.nit.astype(np.int64),
        "status": outcome.status.astype(np.int64),
        "population": layout.unravel(population),
        "population_energies": sign * energies,
        "history": _history(ledger, sign),
        "runs": len(ledger.nfev),
        "dtype": ledger.x.dtype,
        "_members": members,
        "converged": None if outcome.converged is None else np.array(outcome.converged),
        "_late_gain": np.array(outcome.late_gain),
        "_hits": outcome.hits,
    }


def what_ran(method: Method, spent_by_engine: Any) -> str:
    if spent_by_engine is None or not spent_by_engine.any():
        return name_of(method)
    return f"{name_of(method)} ({', '.join(itertools.compress(method.engines, spent_by_engine.any(axis=0)))})"


def _ranking(outcome: Outcome) -> np.ndarray:
    """Each run's members from best to worst, and then its other rows. NumPy sorts NaN last."""
    keys = outcome.energies, outcome.violations, ~outcome.members
    return np.lexsort([key for key in keys if key is not None])


def _with_the_best(ledger: Ledger, members: np.ndarray, points: np.ndarray, values: np.ndarray) -> tuple:
    """Where a method has let its best point go, that takes the place of the worst, so that it can go on."""
    x, value = np.asarray(ledger.x), np.asarray(ledger.score.value)
    lacking = ~(points == x[:, None]).all(axis=2).any(axis=1) & ~np.isnan(value)
    moves = lacking[:, None] & (np.arange(values.shape[1]) < members[:, None])
    return (
        np.where(moves[..., None], np.concatenate([x[:, None], points], axis=1)[:, :-1], points),
        np.where(moves, np.column_stack([value, values])[:, :-1], values),
    )


def latest_slots(filled: np.ndarray) -> np.ndarray:
    """The slots that any run filled. Where a run has no entry, its previous one stands."""
    own = np.where(filled, np.arange(filled.shape[1]), filled.argmax(axis=1, keepdims=True))
    return np.maximum.accumulate(own, axis=1)[:, filled.any(axis=0)]


def _history(ledger: Ledger, sign: int) -> History:
    nit, nfev = np.moveaxis(np.asarray(ledger.history_counts), -1, 0)
    latest = latest_slots(nfev > 0)
    nit, nfev, fun = (np.take_along_axis(column, latest, 1) for column in (nit, nfev, ledger.history_values))
    return History(nit.astype(np.int64), nfev.astype(np.int64), sign * fun)
