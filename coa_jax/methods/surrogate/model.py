"""A Gaussian process with a Matérn kernel: its fit, its predictions and its output warping.

Each function takes NumPy arrays or JAX arrays. The tuner calls them in NumPy, with nothing to compile,
and the method `coa-surrogate` traces them.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy  # which loads its parts on first use; they are slow to import

from coa_jax.methods.parts import linalg

Array = Any

# Normal priors on the logarithms. Lengths are in units of the box, and grow with the root of the dimension.
_LENGTH, _LENGTH_SPREAD = 0.35, 1.0
_NOISE, _NOISE_SPREAD = 1e-3, 3.0


class Data(NamedTuple):
    points: Array
    targets: Array  # lower is better, on a scale of about 1
    live: Array  # which rows count
    groups: np.ndarray  # for each coordinate, the length scale that it shares
    extra_noise: Array | None = None  # of each row, as a share of the variance


class Model(NamedTuple):
    """The process given its data. `hyper` holds the log of each length scale, and last that of the noise."""

    data: Data
    inverse_lengths: Array  # one over each coordinate's length
    noise: Array  # as a share of `variance`
    whitener: Array  # the inverse of the covariance's Cholesky factor
    weights: Array
    variance: Array

    @property
    def fitted(self) -> Array:
        """The targets without their noise."""
        return self.data.targets - _row_noise(self.data, self.noise) * self.weights


class Prediction(NamedTuple):
    points: Array
    mean: Array
    relative_variance: Array  # the posterior variance, as a share of the model's `variance`
    whitened: Array  # each point's covariance with the data, whitened


def namespace(array: Array) -> Any:
    return np if isinstance(array, np.ndarray | np.generic) else jax.numpy


def _special(array: Array) -> Any:
    return scipy.special if namespace(array) is np else jax.scipy.special


def _inverse_cholesky(matrix: Array) -> Array:
    if namespace(matrix) is np:
        factor, _ = scipy.linalg.lapack.dpotrf(matrix, lower=True)
        return scipy.linalg.lapack.dtrtri(factor, lower=True)[0]
    identity = jax.numpy.eye(len(matrix), dtype=matrix.dtype)
    return linalg.solve_lower(linalg.cholesky(matrix), identity)


def _distances(a: Array, b: Array) -> Array:
    """Between all rows, times √5 as the kernel wants them."""
    xp = namespace(a)
    a, b = a * math.sqrt(5), b * math.sqrt(5)
    return xp.sqrt(xp.abs((a * a).sum(1)[:, None] + (b * b).sum(1)[None] - (2 * a) @ b.T))


def _covariance(distance: Array) -> Array:
    """Matérn 5/2, plus a constant that stands for the unknown mean."""
    return (1 + distance * (1 + distance / 3)) * namespace(distance).exp(-distance) + 1


def prior(groups: np.ndarray) -> np.ndarray:
    """The likeliest `hyper` before any data."""
    count = int(groups.max()) + 1
    return np.log([_LENGTH * math.sqrt(count)] * count + [_NOISE])


def _row_noise(data: Data, noise: Array) -> Array:
    return noise if data.extra_noise is None else noise + data.extra_noise


def _condition(data: Data, hyper: Array) -> tuple[Model, Array]:
    xp = namespace(data.points)
    inverse_lengths = xp.exp(-hyper[data.groups])
    noise = xp.exp(hyper[-1]) + float(np.finfo(data.points.dtype).eps) ** 0.55  # keeps the matrix definite
    scaled = data.points * inverse_lengths[None]
    distance = _distances(scaled, scaled)
    covariance = xp.where(data.live[:, None] & data.live[None], _covariance(distance), 0)
    whitener = (
        _inverse_cholesky(covariance + xp.diag(xp.where(data.live, _row_noise(data, noise), 1)))
        * data.live[None]
    )
    whitened = whitener @ data.targets
    variance = (whitened @ whitened + 1e-2) / xp.maximum(data.live.sum(), 1).astype(whitened.dtype)
    return Model(data, inverse_lengths, noise, whitener, whitened @ whitener, variance), distance


def condition(data: Data, hyper: Array) -> Model:
    return _condition(data, hyper)[0]


def gradient(data: Data, hyper: Array) -> Array:
    """Of the log posterior of `hyper`, with the variance at its likeliest."""
    xp = namespace(data.points)
    model, distance = _condition(data, hyper)
    residual = xp.outer(model.weights, model.weights / model.variance) - model.whitener.T @ model.whitener
    weighted = residual * (1 + distance) * xp.exp(-distance)
    scaled = data.points * model.inverse_lengths[None]
    by_coordinate = 5 / 3 * (weighted.sum(0) @ scaled**2 - (scaled * (weighted @ scaled)).sum(0))
    if len(hyper) - 1 < len(data.groups):
        by_coordinate = by_coordinate @ np.eye(len(hyper) - 1, dtype=hyper.dtype)[data.groups]
    likelihood = xp.append(by_coordinate, xp.exp(hyper[-1]) * xp.trace(residual) / 2)
    spreads = np.array([_LENGTH_SPREAD] * (len(hyper) - 1) + [_NOISE_SPREAD], hyper.dtype)
    return likelihood - (hyper - prior(data.groups).astype(hyper.dtype)) / spreads**2


class HyperparameterFit(NamedTuple):
    """The maximum a posteriori `hyper` by Rprop, which needs only the signs of the gradient."""

    # Checkpoints name their arrays after these fields.
    hyper: Array
    strides: Array  # the step sizes
    heading: Array  # the signs of the last gradient

    @classmethod
    def start(cls, hyper: Array) -> "HyperparameterFit":
        xp = namespace(hyper)
        strides = xp.asarray([0.3] * (len(hyper) - 1) + [1], hyper.dtype)
        return cls(hyper, strides, xp.zeros_like(hyper))

    def step(self, data: Data) -> "HyperparameterFit":
        xp = namespace(self.hyper)
        heading = xp.sign(xp.nan_to_num(gradient(data, self.hyper)))
        turn = heading * self.heading
        strides = xp.where(turn > 0, 1.2 * self.strides, xp.where(turn < 0, self.strides / 2, self.strides))
        strides = xp.clip(strides, 0.02, 1.5)
        centre = prior(data.groups).astype(self.hyper.dtype)
        reach = np.array([4] * (len(centre) - 1) + [12], centre.dtype)
        hyper = xp.clip(self.hyper + heading * strides, centre - reach, centre + reach)
        return HyperparameterFit(hyper, strides, xp.where(turn < 0, 0, heading))


def predict(model: Model, points: Array) -> Prediction:
    inverse_lengths = model.inverse_lengths[None]
    covariance = _covariance(_distances(points * inverse_lengths, model.data.points * inverse_lengths))
    whitened = covariance @ model.whitener.T
    return Prediction(points, covariance @ model.weights, 2 - (whitened * whitened).sum(1), whitened)


def _deviation(model: Model, relative_variance: Array) -> Array:
    xp = namespace(relative_variance)
    return xp.sqrt(model.variance * xp.maximum(relative_variance, 1e-12))


def log_expected_improvement(model: Model, prediction: Prediction, best: Array) -> Array:
    """The log of the amount by which each point is expected to beat `best`."""
    xp = namespace(prediction.mean)
    deviation = _deviation(model, prediction.relative_variance)
    z = (best - prediction.mean) / deviation
    log_density = -z * z / 2 - math.log(2 * math.pi) / 2
    direct = xp.log(xp.maximum(xp.exp(log_density) + z * _special(z).ndtr(z), 1e-30))
    # Far below the best the sum cancels, so its asymptote takes over.
    return xp.log(deviation) + xp.where(z > -4, direct, log_density - xp.log(z * z + 2.6))


def log_probability_below(model: Model, prediction: Prediction, level: float) -> Array:
    """The log probability that an evaluation, noise included, comes out below `level`."""
    z = (level - prediction.mean) / _deviation(model, prediction.relative_variance + model.noise)
    return _special(z).log_ndtr(z)


def pad_for_fantasies(prediction: Prediction, count: int) -> Prediction:
    """The same prediction, ready for `count` calls of `fantasise`, which then change no shape."""
    return prediction._replace(
        whitened=namespace(prediction.mean).pad(prediction.whitened, ((0, 0), (count, 0)))
    )


def fantasise(model: Model, prediction: Prediction, row: Array) -> Prediction:
    """The prediction if point `row` turned out as predicted, which lowers its neighbours' variance."""
    xp = namespace(prediction.mean)
    scaled = prediction.points * model.inverse_lengths[None]
    shared = _covariance(_distances(scaled, scaled[row][None]))[:, 0]
    shared -= prediction.whitened @ prediction.whitened[row]
    shared /= xp.sqrt(xp.maximum(prediction.relative_variance[row], 0) + model.noise)
    whitened = xp.concatenate([prediction.whitened[:, 1:], shared[:, None]], axis=1)
    return prediction._replace(relative_variance=prediction.relative_variance - shared**2, whitened=whitened)


def warp_outputs(values: Array, live: Array) -> Array:
    """Targets in the order of `values`, whatever their scale and however heavy their tail.

    The better half keeps its distances, on a mild log scale. Of the worse half only the ranks count.
    """
    xp = namespace(values)
    count = xp.maximum(live.sum(), 1)
    ranked = xp.sort(xp.where(live, values / 4, xp.inf))  # quarters, whose differences cannot overflow
    values = xp.where(live, values / 4, ranked[0])
    below, through = (xp.searchsorted(ranked, values, side=side) for side in ("left", "right"))
    share = (below + through).astype(values.dtype) / (2 * count).astype(values.dtype)
    normal = _special(share).ndtri(xp.clip(share, 1e-4, 1 - 1e-4))
    # The median, or the first value above a plateau of best ones.
    middle = ranked[xp.minimum(xp.maximum(count // 2, (ranked == ranked[0]).sum()), count - 1)]
    gap = xp.where(middle > ranked[0], middle - ranked[0], 1)
    near = (xp.minimum(values, middle) - ranked[0]) / gap
    targets = 2 * xp.log2(1 + near) + xp.where(values > middle, xp.maximum(normal, 0), 0)
    size = count.astype(values.dtype)
    targets = xp.where(live, targets - xp.where(live, targets, 0).sum() / size, 0)
    return targets / xp.sqrt((targets**2).sum() / size + 1e-12)
