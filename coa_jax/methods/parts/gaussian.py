"""The adapting normal distribution of CMA-ES (Hansen and Ostermeier, 2001).

A Cholesky factor stands in for the eigendecomposition. It samples the same law at a fraction of the cost.
Its coordinates are those of `folding`.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from coa_jax.methods.parts import folding, linalg
from coa_jax.methods.protocol import Task

WIDEST = 2 / 3  # deviation. Folding would turn a wider one into noise


def rank_weights(members: ArrayLike, rows: int, dtype: jnp.dtype) -> Array:
    """The recombination weights of the best `rows`. Only the better half of the members has any."""
    ranks = jnp.arange(1, rows + 1, dtype=dtype)
    weights = jnp.maximum(jnp.log((jnp.asarray(members, dtype) + 1) / (2 * ranks)), 0)
    return weights / weights.sum()


class Rates(NamedTuple):
    """The learning rates, under the names in Hansen's tutorial."""

    c_c: Array
    c_sigma: Array
    c_1: Array
    c_mu: Array
    d_sigma: Array

    @classmethod
    def default(cls, weights: Array, dim: int) -> "Rates":
        mu_eff = 1 / (weights**2).sum()
        c_sigma, c_1 = (mu_eff + 2) / (dim + mu_eff + 5), 2 / ((dim + 1.3) ** 2 + mu_eff)
        return cls(
            c_c=(4 + mu_eff / dim) / (dim + 4 + 2 * mu_eff / dim),
            c_sigma=c_sigma,
            c_1=c_1,
            c_mu=jnp.minimum(1 - c_1, 2 * (mu_eff - 2 + 1 / mu_eff) / ((dim + 2) ** 2 + mu_eff)),
            d_sigma=1 + c_sigma + 2 * jnp.maximum(0, jnp.sqrt((mu_eff - 1) / (dim + 1)) - 1),
        )

    def for_diagonal(self, dim: int) -> "Rates":
        """D numbers are learnt sooner than D²."""
        c_1 = self.c_1 * (dim + 2) / 3
        return self._replace(c_1=c_1, c_mu=jnp.minimum(1 - c_1, self.c_mu * (dim + 2) / 3))


class Gaussian(NamedTuple):
    mean: Array
    sigma: Array
    covariance: Array  # a matrix, or only its diagonal (Ros and Hansen, 2008), and so is the factor
    factor: Array  # lower triangular; times its transpose, it is the covariance
    sigma_path: Array
    covariance_path: Array

    @classmethod
    def isotropic(cls, mean: Array, sigma: ArrayLike, diagonal: bool = False) -> "Gaussian":
        zero = jnp.zeros_like(mean)
        identity = zero + 1 if diagonal else jnp.eye(len(mean), dtype=mean.dtype)
        return cls(mean, jnp.asarray(sigma, mean.dtype), identity, identity, zero, zero)

    @property
    def usable(self) -> Array:
        """False once the step size has left the floats, or the covariance is not positive definite."""
        sizes = self.sigma * _diagonal(self.factor)
        return ((sizes > 0) & (sizes < jnp.inf)).all()

    @property
    def is_diagonal(self) -> bool:
        return self.covariance.ndim == 1

    @property
    def deviations(self) -> Array:
        return self.sigma * jnp.sqrt(_diagonal(self.covariance))

    def steps(self, normals: Array) -> Array:
        """Rows with the covariance. A sample is the mean plus sigma times a step."""
        if self.is_diagonal:
            return normals * self.factor[None]
        return jnp.einsum("nj,ij->ni", normals, self.factor, precision="highest")

    def points(self, steps: Array, task: Task) -> Array:
        """The samples, inside the box and in its units."""
        return folding.folded(self.mean[None] + self.sigma * steps, task)

    def reach(self, task: Task) -> Array:
        """The largest deviation of a variable that is free to move."""
        return self.sigma * jnp.sqrt(jnp.where(task.low < task.high, _diagonal(self.covariance), 0).max())

    def narrowed(self, widest: ArrayLike, task: Task) -> "Gaussian":
        if task.limits is not None:  # the bounded variables must not hold the others back
            return self.stretched(jnp.minimum(1, folding.widest_deviations(widest, task) / self.deviations))
        return self._replace(sigma=self.sigma * jnp.minimum(1, widest / self.reach(task)))

    def stretched(self, factors: Array) -> "Gaussian":
        """With each variable's deviation times its factor."""
        if self.is_diagonal:
            return self._replace(covariance=factors**2 * self.covariance, factor=factors * self.factor)
        covariance = factors[:, None] * self.covariance * factors[None]
        return self._replace(covariance=covariance, factor=factors[:, None] * self.factor)

    def whiten(self, step: Array) -> Array:
        """The normal numbers that give this step."""
        return linalg.solve_lower(self.factor, step)

    def adapt(
        self,
        steps: Array,
        weights: Array,
        whitened: Array,
        rates: Rates,
        age: Array,
        penalties: ArrayLike = 0,
        total_penalty: ArrayLike = 0,
        shift: Array | None = None,
    ) -> "Gaussian":
        """Learn from ranked steps in generation `age`. `whitened` is `whiten` of the mean's `shift`.

        That is by default the steps' weighted mean. The covariance shrinks along steps with `penalties`,
        and `total_penalty` makes up for that on average.
        """
        c_c, c_sigma, c_1, c_mu, d_sigma = rates
        dim, mu_eff = len(self.mean), 1 / (weights**2).sum()
        shift = weighted_sum(steps, weights) if shift is None else shift

        sigma_path = (1 - c_sigma) * self.sigma_path + jnp.sqrt(c_sigma * (2 - c_sigma) * mu_eff) * whitened
        length = jnp.sqrt((sigma_path**2).sum())
        usual_length = math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2))
        # While sigma is far too small the covariance path rests, or the covariance would grow in its place.
        steady = length**2 / (dim * (1 - (1 - c_sigma) ** (2 * age))) < 2 + 4 / (dim + 1)
        pull = jnp.where(steady, jnp.sqrt(c_c * (2 - c_c) * mu_eff), 0)
        path = (1 - c_c) * self.covariance_path + pull * shift

        # One product gives the rank-one and the rank-μ update.
        news, shares = jnp.concatenate([path[None], steps]), jnp.append(c_1, c_mu * (weights - penalties))
        kept = 1 - c_1 - c_mu * (1 - total_penalty) + (~steady).astype(shift.dtype) * (c_1 * c_c * (2 - c_c))
        if self.is_diagonal:
            covariance = jnp.maximum(
                kept * self.covariance + weighted_sum(news**2, shares), self.covariance / 2
            )
        else:
            covariance = kept * self.covariance + weighted_outer(news, shares)
        return Gaussian(
            mean=self.mean + self.sigma * shift,
            sigma=self.sigma * jnp.exp(c_sigma / d_sigma * (length / usual_length - 1)),
            covariance=covariance,
            factor=jnp.sqrt(covariance) if self.is_diagonal else linalg.cholesky(covariance),
            sigma_path=sigma_path,
            covariance_path=path,
        )


def _diagonal(matrix: Array) -> Array:
    return matrix if matrix.ndim == 1 else jnp.diagonal(matrix)


def weighted_outer(rows: Array, weights: Array) -> Array:
    return jnp.einsum("ni,nj->ij", weights[:, None] * rows, rows, precision="highest")


def weighted_sum(rows: Array, weights: Array) -> Array:
    return (weights[:, None] * rows).sum(0)
