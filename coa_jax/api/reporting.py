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
    violation = ledger.score.violation
    return {
        "x": layout.unravel(np.array(ledger.x)),
        "fun": sign * np.asarray(ledger.score.value),
        "maxcv": np.zeros_like(ledger.score.value) if violation is None else np.array(violation),
        "nfev": ledger.nfev.astype(np.int64),
        "nit": ledger.nit.astype(np.int64),
        "status": outcome.status.astype(np.int64),
        "population": layout.unravel(outcome.population[ranked]),
        "population_energies": sign * outcome.energies[ranked],
        "history": _history(ledger, sign),
        "runs": len(ledger.nfev),
        "dtype": ledger.x.dtype,
        "_members": members,
        "converged": None if outcome.converged is None else np.array(outcome.converged),
        "_late_gain": np.array(outcome.late_gain),
    }


def what_ran(method: Method, spent_by_engine: Any) -> str:
    used = (
        []
        if spent_by_engine is None
        else list(itertools.compress(method.engines, spent_by_engine.any(axis=0)))
    )
    return name_of(method) + (f" ({', '.join(used)})" if used else "")


def _ranking(outcome: Outcome) -> np.ndarray:
    """Each run's members from best to worst, and then its other rows. NumPy sorts NaN last."""
    keys = outcome.energies, outcome.violations, ~outcome.members
    return np.lexsort([key for key in keys if key is not None])


def _history(ledger: Ledger, sign: int) -> History:
    """The slots that any run filled. Where a run has no entry, its previous one stands."""
    nit, nfev = np.moveaxis(np.asarray(ledger.history_counts), -1, 0)
    filled = nfev > 0
    own = np.where(filled, np.arange(filled.shape[1]), filled.argmax(axis=1, keepdims=True))
    latest = np.maximum.accumulate(own, axis=1)[:, filled.any(axis=0)]
    nit, nfev, fun = (np.take_along_axis(column, latest, 1) for column in (nit, nfev, ledger.history_values))
    return History(nit.astype(np.int64), nfev.astype(np.int64), sign * fun)
