"""The acquisition function: expected improvement, times the probability of being feasible."""

from typing import NamedTuple

import numpy as np

from coa_jax.methods.surrogate import model as gp
from coa_jax.methods.surrogate.hypervolume import FrontGain
from coa_jax.methods.surrogate.model import Array, namespace

_OUTSIDE_REGION = -1e6  # a log probability that no point inside falls to
_WORST = -1e30


class TrustRegion(NamedTuple):
    """A ball in units of the length scales."""

    centre: Array
    inverse_lengths: Array
    radius: float = np.inf

    def distances(self, points: Array) -> Array:
        return namespace(points).linalg.norm((points - self.centre) * self.inverse_lengths, axis=1)


class Acquisition(NamedTuple):
    model: gp.Model
    best: Array | None  # the target to beat; None while no point is feasible
    constraints: tuple[gp.Model, ...] = ()  # each must come out below 0
    region: TrustRegion | None = None
    front: FrontGain | None = None  # with several objectives, it takes the place of `best`

    def log_feasibility(self, points: Array) -> Array:
        """The log probability that each point meets the constraints and lies in the region."""
        total = namespace(points).zeros(len(points), points.dtype)
        for constraint in self.constraints:
            total += gp.log_probability_below(constraint, gp.predict(constraint, points), 0)
        if self.region is not None:
            total += _OUTSIDE_REGION * (self.region.distances(points) > self.region.radius)
        return total

    def log_value(self, prediction: gp.Prediction, log_feasibility: Array) -> Array:
        """Higher is better. With nothing to improve on, uncertainty stands in for improvement."""
        xp = namespace(prediction.mean)
        if self.front is not None:
            gain = self.front.log_expected(prediction.points)
        elif self.best is None:
            gain = xp.log(xp.maximum(prediction.relative_variance, 1e-12)) / 2
        else:
            gain = gp.log_expected_improvement(self.model, prediction, self.best)
        value = gain + log_feasibility
        # Should rounding break the model, the search goes on unscreened. NumPy's sort puts NaN last unaided.
        return value if xp is np else xp.nan_to_num(value, nan=_WORST, neginf=_WORST)

    def within_reach_of(self, points: Array) -> "Acquisition":
        """With a target that these points can reach. One far below them would reward only variance."""
        if self.best is None:
            return self
        return self._replace(best=max(self.best, gp.predict(self.model, points).mean.min()))
