"""Choosing a batch among many candidates by the acquisition function alone, which costs no evaluation.

`evolve` breeds candidates from shortlists, and `select` picks the batch. Both serve NumPy and JAX.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from coa_jax.methods.surrogate import model as gp
from coa_jax.methods.surrogate.acquisition import Acquisition
from coa_jax.methods.surrogate.breeding import breed
from coa_jax.methods.surrogate.model import Array, namespace


class Domain(NamedTuple):
    """The box in which candidates breed, and what a position in it stands for."""

    low: Array
    high: Array
    features: Callable[[Array], Array]  # from settings to the model's coordinates
    settings: Callable[[Array], Array] = lambda positions: positions  # what the objective would get
    unordered: Array = False  # the coordinates that hold categories


class Candidates(NamedTuple):
    positions: Array
    settings: Array
    prediction: gp.Prediction
    log_feasibility: Array

    def join(self, other: "Candidates") -> "Candidates":
        return jax.tree.map(lambda *parts: namespace(self.positions).concatenate(parts), self, other)


def evolve(
    acquisition: Acquisition, domain: Domain, positions: Array, uniforms: Array, shortlist: int, grow: bool
) -> Candidates:
    """These positions, and the offspring of the best `shortlist`, bred once for each table in `uniforms`.

    With `grow`, all offspring join the pool. Without, a round's shortlist and offspring replace the pool
    at the size of its table, and only the first pool and the last are returned.
    """
    xp = namespace(positions)

    def assess(positions: Array) -> Candidates:
        positions = xp.clip(positions, domain.low, domain.high)
        settings = domain.settings(positions)
        points = domain.features(settings)
        prediction = gp.predict(acquisition.model, points)
        return Candidates(positions, settings, prediction, acquisition.log_feasibility(points))

    first = pool = assess(positions)
    for table in uniforms:
        values = acquisition.log_value(pool.prediction, pool.log_feasibility)
        parents = pool.positions[_top(values, shortlist)]
        offspring = breed(parents, shortlist // 2, shortlist, table, domain.unordered)
        if grow:
            pool = pool.join(assess(offspring))
        else:
            pool = assess(xp.concatenate([parents, offspring[shortlist:]]))
    return pool if grow else first.join(pool)


def select(acquisition: Acquisition, candidates: Candidates, free: Array, count: int) -> tuple[Array, Array]:
    """`count` rows with distinct settings among the `free` ones, and for each whether one was left.

    By the kriging believer: each is the best if those before it turn out as predicted.
    """
    xp = namespace(candidates.positions)
    settings = xp.fmax(candidates.settings, -xp.inf)  # so that absent parameters, which are NaN, are equal

    def pick(carry: tuple, last: bool = False) -> tuple[tuple, tuple[Array, Array]]:
        prediction, best, free = carry
        values = acquisition._replace(best=best).log_value(prediction, candidates.log_feasibility)
        row = _best_free(values, free)
        if not last:
            carry = (
                gp.fantasise(acquisition.model, prediction, row),
                None if best is None else xp.minimum(best, prediction.mean[row]),
                free & (settings != settings[row][None]).any(axis=1),
            )
        return carry, (row, free[row])

    if xp is not np:  # a scan cannot leave out the last fantasy
        carry: Any = (gp.pad_for_fantasies(candidates.prediction, count), acquisition.best, free)
        return jax.lax.scan(lambda carry, _: pick(carry), carry, length=count)[1]
    carry = (gp.pad_for_fantasies(candidates.prediction, count - 1), acquisition.best, free)
    rows, found = np.zeros(count, int), np.zeros(count, bool)
    for k in range(count):
        carry, (rows[k], found[k]) = pick(carry, last=k == count - 1)
    return rows, found


def _top(values: Array, count: int) -> Array:
    """The rows of the highest values, best first."""
    return np.argsort(-values)[:count] if namespace(values) is np else jax.lax.top_k(values, count)[1]


def _best_free(values: Array, free: Array) -> Array:
    """The first free row in the order of `_top`, ties included."""
    if namespace(values) is np:
        order = _top(values, len(values))
        return order[free[order].argmax()]
    return jax.numpy.where(free, values, -np.inf).argmax()
