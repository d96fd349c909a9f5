"""Bringing trials onto equality constraints.

One tangent cannot serve a whole front, so trials are moved onto a quadratic fit to the recent residuals.
One that still misses keeps its row of the batch, and Broyden's method corrects it in the next generations.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from coa_jax.core.score import Measurement
from coa_jax.methods.parts import differences, linalg
from coa_jax.methods.parts.indexing import choose
from coa_jax.methods.parts.linalg import times
from coa_jax.methods.protocol import Batch, Task

_MOST_TRIES = 6  # evaluations of one trial, and two more for each equality
_ROUNDS = 6  # of Newton's method, each of which holds the variables that earlier ones took out of the box
_PRODUCTS_UP_TO, _SQUARES_UP_TO = 12, 100  # variables, for which the fit has such terms
_MEMORY = 20  # evaluations for each term, over which the fit forgets


class Tangent(NamedTuple):
    """The equalities as linear functions around a point, which is in shares of the box."""

    anchor: Array
    residuals: Array
    jacobian: Array

    def moved(self, anchor: Array, residuals: Array) -> "Tangent":
        """By Broyden's update."""
        step = anchor - self.anchor
        surprise = residuals - self.residuals - times(self.jacobian, step)
        change = surprise[:, None] * step[None] / (step**2).sum()
        return Tangent(anchor, residuals, self.jacobian + jnp.where(jnp.isfinite(change), change, 0))


class Fit(NamedTuple):
    """By weighted least squares."""

    gram: Array
    moments: Array
    coefficients: Array

    def entered(self, shares: Array, residuals: Array, mask: Array) -> "Fit":
        terms, known = jax.vmap(_terms)(shares), (mask & jnp.isfinite(residuals).all(1))[:, None]
        residuals = jnp.where(known, residuals, 0)
        # What is far from the equalities says little of them, and may be huge.
        weighted = jnp.where(known, terms / (1 + (residuals**2).sum(1, keepdims=True)), 0).T
        fading, product = (
            np.exp(-len(mask) / (_MEMORY * terms.shape[1])).item(),
            partial(jnp.matmul, precision="highest"),
        )
        gram = fading * self.gram + product(weighted, terms)
        moments = fading * self.moments + product(weighted, residuals)
        ridge = (
            float(jnp.finfo(gram.dtype).eps) ** 0.7 * jnp.trace(gram) * jnp.eye(len(gram), dtype=gram.dtype)
        )
        inverse = linalg.solve_lower(linalg.cholesky(gram + ridge), jnp.eye(len(gram), dtype=gram.dtype))
        return Fit(gram, moments, product(inverse.T, product(inverse, moments)).T)

    def tangent(self, x: Array) -> Tangent:
        def predict(x: Array) -> Array:
            return times(self.coefficients, _terms(x))

        return Tangent(x, predict(x), jax.jacrev(predict)(x))


class Restoration(NamedTuple):
    fit: Fit
    trials: Tangent  # one for each row of the last batch
    tries: Array  # the evaluations that each of its trials has had, or 0 if its row is free
    notes: Any  # the method's, of that batch

    @classmethod
    def first(cls, task: Task, batch: Batch, found: Measurement, notes: Any) -> "Restoration":
        zero, rows = jnp.zeros((), task.low.dtype), len(notes[0])
        fit = Fit(zero, zero, zero).entered(_shares(batch.points, task), found.equalities, batch.mask)
        blank = jax.vmap(fit.tangent)(jnp.zeros((rows, task.dim), zero.dtype))
        return cls(fit, blank, jnp.zeros(rows, jnp.int32), notes)

    def ask(self, task: Task, batch: Batch) -> Batch:
        """With the trials that go on in their rows, and all moved towards the equalities."""
        going, project = self.tries > 0, partial(_projected, self.fit, differences.widths(task) > 0)
        starts = jnp.where(going[:, None], self.trials.anchor, _shares(batch.points, task))
        points = task.low[None] + jax.vmap(project)(going, self.trials, starts) * (task.high - task.low)[None]
        return Batch(points, batch.mask, choose(going, self.notes, batch.notes))

    def tell(self, task: Task, batch: Batch, found: Measurement) -> "Restoration":
        shares, residuals = _shares(batch.points, task), found.equalities
        fit = self.fit.entered(shares, residuals, batch.mask)
        fresh = jax.vmap(fit.tangent)(shares)._replace(residuals=residuals)
        trials = jax.vmap(choose)(
            self.tries > 0, jax.vmap(Tangent.moved)(self.trials, shares, residuals), fresh
        )
        # Where the inequalities make most of the violation, no correction would save the trial.
        missed = (found.violation > 2 * jnp.maximum(found.inequalities, 0).sum(1)) & (
            found.violation < jnp.inf
        )
        going = batch.mask & missed & (self.tries + 1 < _MOST_TRIES + 2 * residuals.shape[1])
        return Restoration(fit, trials, jnp.where(going, self.tries + 1, 0), batch.notes)


def _terms(x: Array) -> Array:
    """Those of the second degree are made small, so that a fit to few points prefers the others."""
    x, dim = 2 * x - 1, len(x)
    a, b = np.triu_indices(dim) if dim <= _PRODUCTS_UP_TO else [np.arange(dim * (dim <= _SQUARES_UP_TO))] * 2
    return jnp.concatenate([jnp.ones(1, x.dtype), x, 0.3 * x[a] * x[b]])


def _shares(points: Array, task: Task) -> Array:
    """Of the points as they are evaluated."""
    if task.whole is not None:
        whole = jnp.clip(jnp.round(points), task.low[None] + 0.5, task.high[None] - 0.5)
        points = jnp.where(task.whole[None], whole, points)
    width = (task.high - task.low)[None]
    return jnp.clip((points - task.low[None]) / jnp.where(width > 0, width, 1), 0, 1)


def _projected(fit: Fit, movable: Array, going: Array, own: Tangent, start: Array) -> Array:
    def nearer(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        x, free = carry
        anchor, residuals, jacobian = choose(going, own, fit.tangent(x))
        step = _shortest(jnp.where(free[None], jacobian, 0), -residuals - times(jacobian, x - anchor))
        x += jnp.where(jnp.isfinite(step), step, 0)
        return jnp.clip(x, 0, 1), free & (x >= 0) & (x <= 1)

    return jax.lax.fori_loop(0, _ROUNDS, nearer, (start, movable))[0]


def _shortest(matrix: Array, right: Array) -> Array:
    """The least solution, by Gram–Schmidt. A row that depends on earlier ones is passed over."""
    least = jnp.finfo(matrix.dtype).eps * (matrix**2).sum(1)

    def eliminate(row: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        matrix, right, step = carry
        normal, size = matrix[row], (matrix[row] ** 2).sum()
        dual = jnp.where(size > least[row], normal / size, 0)
        overlaps = times(matrix, dual)
        return (
            matrix - overlaps[:, None] * normal[None],
            right - overlaps * right[row],
            step + right[row] * dual,
        )

    return jax.lax.fori_loop(0, len(right), eliminate, (matrix, right, jnp.zeros_like(matrix[0])))[2]
