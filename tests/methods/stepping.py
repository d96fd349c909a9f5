"""A run, one generation at a time, with each method compiled once for all tests."""

import jax
import numpy as np

from coa_jax import methods
from coa_jax.core import search
from coa_jax.core.run import Plan
from coa_jax.core.score import Measurement
from coa_jax.problem.box import Box

LOW, HIGH = np.array([-5.0, 0, 1, -30, -1]), np.array([5.0, 8, 2, 10, 3])
MEMBERS = 14

first_batch, begin, ask, tell = map(jax.jit, (search.first_batch, search.begin, search.ask, search.tell))


def lopsided(x):
    """Positive, with its least value on two limits."""
    return 50 + ((x - np.array([1, 8.5, 0.5, -3, 2])) ** 2 * np.arange(1, 6)).sum(-1) + x[..., 0] * x[..., 4]


def plan_for(name, budget, seed=0, low=LOW, high=HIGH):
    method = methods.prepare(methods.METHODS[name](pop_size=MEMBERS), np.dtype(float), len(low), budget)
    budget = np.int32(budget)
    return Plan(method, Box(low, high), np.uint32([0, seed]), budget, budget)


def generations(plan, fun):
    """The points that count in each batch, their values, and the run after them."""
    run, number = None, np.int32(0)
    while run is None or run.ledger.nfev < plan.budget:
        batch = first_batch(plan, number) if run is None else ask(plan, run)
        points, mask = np.asarray(batch.points), np.asarray(batch.mask)
        assert mask.any()
        scores = Measurement(np.where(mask, fun(points), -1e9))  # a method must not look at the other rows
        run = begin(plan, number, batch, scores) if run is None else tell(plan, run, batch, scores)
        yield points[mask], scores.value[mask], run
