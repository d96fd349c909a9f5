"""The evolution strategy of COA+: an active CMA-ES with mirrored samples, for any number of members."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.methods.parts import folding, gaussian, linalg
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.gaussian import Gaussian, Rates
from coa_jax.methods.parts.indexing import count_up, take
from coa_jax.methods.protocol import Task


class Notes(NamedTuple):
    """A row for each pair of samples."""

    normals: Array
    steps: Array


def anywhere(task: Task, key: Array) -> Gaussian:
    """Around a uniform point of the inner box, with a deviation from 0.1 to 0.5, uniform in its log."""
    draw = Draws(key, task, 1, scalars=1, vectors=1)
    return Gaussian.isotropic(0.8 * (2 * draw.uniforms()[0] - 1), 0.1 * 5 ** draw.uniform()[0])


def fitted(points: Array, size: Array, task: Task) -> Gaussian:
    """Centred on the better half of sorted points, and shaped like all of them, but wider and rounder."""
    x, rank = folding.unfolded(points, task), count_up(len(points))
    half, everyone = ((rank < count).astype(x.dtype) / count.astype(x.dtype) for count in (size // 2, size))
    mean = x[0] + gaussian.weighted_sum(x - x[:1], half)
    covariance = gaussian.weighted_outer(x - mean[None], everyone)
    variances = jnp.diagonal(covariance)
    scale = variances.mean() + jnp.finfo(x.dtype).eps ** 2
    shape = covariance / scale + jnp.diag(0.3 * variances / scale + 1e-6)
    return Gaussian.isotropic(mean, 1.5 * jnp.sqrt(scale))._replace(
        covariance=shape, factor=linalg.cholesky(shape)
    )


def sample(model: Gaussian, rows: int, task: Task, key: Array) -> tuple[Array, Notes]:
    """Each odd row is the mirror image of the row before it."""
    normals = Draws(key, task, _pairs(rows), vectors=1).normals()
    steps = model.steps(normals)
    return model.points(_mirrored(steps, count_up(rows)), task), Notes(normals, steps)


def learn(
    model: Gaussian,
    ranking: Array,
    size: Array,
    notes: Notes,
    age: Array,
    task: Task,
    pulls: Array | None = None,
) -> Gaussian:
    """Move towards the better half of the samples, and shrink away from the worse (Jastrebski and Arnold).

    Under noise, `pulls` gives each row's weight in the mean. Two chosen rows of a pair then cancel by mere
    chance, which must not shrink sigma as it otherwise does.
    """
    dtype, rows = task.low.dtype, len(ranking)
    weights = gaussian.rank_weights(size, rows, dtype)
    rates = Rates.default(weights, task.dim)
    ranks = jnp.arange(1, rows + 1, dtype=dtype)
    shunning = jnp.where(ranks <= size, jnp.maximum(jnp.log(2 * ranks / (size.astype(dtype) + 1)), 0), 0)
    # The limit keeps the covariance positive definite.
    total = jnp.minimum(1 + rates.c_1 / rates.c_mu, (1 - rates.c_1 - rates.c_mu) / (task.dim * rates.c_mu))
    if model.is_diagonal:
        rates, total = rates.for_diagonal(task.dim), 1 + rates.c_1 / rates.c_mu
    shunning *= total / shunning.sum()

    normals, steps = (_mirrored(field, ranking) for field in notes)
    # Each bad step counts as if it had the usual length.
    penalties = shunning * task.dim / (normals**2).sum(1)
    whitened, shift = gaussian.weighted_sum(normals, weights), None
    if pulls is not None:
        net = pulls[::2] - pulls[1::2]
        whitened, shift = (gaussian.weighted_sum(field, net) for field in notes)
        whitened *= jnp.sqrt((weights**2).sum() / jnp.maximum((net**2).sum(), jnp.finfo(dtype).tiny))
    model = model.adapt(steps, weights, whitened, rates, age.astype(dtype), penalties, total, shift)
    return model.narrowed(gaussian.WIDEST, task)


def blank_notes(points: Array) -> Notes:
    zeros = jnp.zeros_like(points[: _pairs(len(points))])
    return Notes(zeros, zeros)


def _pairs(rows: int) -> int:
    return (rows + 1) // 2


def _mirrored(by_pair: Array, rows: Array) -> Array:
    return take(by_pair, rows >> 1) * (1 - 2 * (rows & 1)).astype(by_pair.dtype)[:, None]
