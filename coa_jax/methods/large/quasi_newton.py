"""The model of L-BFGS (Nocedal, 1980), kept apart for each group of variables."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.methods.parts.indexing import count_up, take

_FIRST_STEP = 0.1
_CLEARLY_BETTER = 0.7


class Groups(NamedTuple):
    labels: Array  # for each variable, from 0
    total: Array

    @classmethod
    def single(cls, dim: int) -> "Groups":
        return cls(jnp.zeros(dim, jnp.int32), jnp.int32(1))

    def sums(self, terms: Array) -> Array:
        """For each variable, the sum over its group."""
        return take(jax.ops.segment_sum(terms, self.labels, len(terms)), self.labels)


class Pairs(NamedTuple):
    """Newest first. A row of zeros is ignored."""

    steps: Array
    changes: Array  # of the gradient

    @classmethod
    def blank(cls, x: Array) -> "Pairs":
        """A group converges fast only if it has about as many pairs as variables."""
        rows = jnp.zeros((60 if len(x) <= 3000 else 10, len(x)), x.dtype)
        return cls(rows, rows)

    def pushed(self, step: Array, change: Array) -> "Pairs":
        return Pairs(
            *(jnp.concatenate([new[None], old[:-1]]) for new, old in zip((step, change), self, strict=True))
        )

    def without(self, dropped: Array) -> "Pairs":
        """With zeros for the variables that are flagged."""
        return Pairs(*(jnp.where(dropped[None], 0, rows) for rows in self))


def direction(gradient: Array, curvature: Array, pairs: Pairs, groups: Groups) -> Array:
    """The two-loop recursion."""
    products = jax.vmap(groups.sums)(pairs.steps * pairs.changes)
    weights = jnp.where(products > 0, 1 / products, 0)

    def backward(rest: Array, pair: tuple) -> tuple[Array, Array]:
        step, change, weight = pair
        share = weight * groups.sums(step * rest)
        return rest - share * change, share

    def forward(result: Array, pair: tuple) -> tuple[Array, None]:
        step, change, weight, share = pair
        return result + (share - weight * groups.sums(change * result)) * step, None

    blind = _FIRST_STEP / jnp.sqrt(groups.sums(gradient**2) / groups.sums(jnp.ones_like(gradient)))
    guess = jnp.where((weights > 0).any(0), _first_guess(curvature, pairs, weights, groups), blind)
    rest, shares = jax.lax.scan(backward, gradient, (*pairs, weights))
    uphill = jax.lax.scan(forward, guess * rest, (*pairs, weights, shares), reverse=True)[0]
    return jnp.where(jnp.isfinite(uphill), -uphill, 0)


def _first_guess(curvature: Array, pairs: Pairs, weights: Array, groups: Groups) -> Array:
    """Of the inverse Hessian's diagonal.

    Dividing by the curvatures undoes the variables' scales, but spoils a few strong directions. So it is done
    only where it explains the pairs better than a constant does.
    """
    each, size = jax.vmap(groups.sums), abs(curvature)

    def pushes(scales: Array) -> Array:
        return each(pairs.changes**2 * scales[None]) * weights

    def misfit(scales: Array) -> Array:
        secants = each(pairs.steps**2 / scales[None]) * weights * pushes(scales)
        return jnp.where(weights > 0, jnp.log(secants), 0).sum(0)

    scales = 1 / jnp.where(size > 0, size, jnp.where(size > 0, size, jnp.inf).min())
    scales = jnp.where(misfit(scales) < _CLEARLY_BETTER * misfit(jnp.ones_like(scales)), scales, 1)
    return scales / take(pushes(scales), ((weights > 0).argmax(0), count_up(len(scales))))
