"""Expected hypervolume improvement (Emmerich, 2005), for a model of each objective. In NumPy only.

What the front does not dominate is cut into boxes. The models are independent, so the expected volume that
a point takes of a box is a product over the objectives.
"""

import itertools
from typing import NamedTuple

import numpy as np

from coa_jax.methods.surrogate import model as gp

# By the number of objectives: the points that stand for a front. The boxes grow as their power.
_MOST_POINTS = {2: 200, 3: 40, 4: 16, 5: 10}
_FEWEST_POINTS = 6


class FrontGain(NamedTuple):
    models: tuple[gp.Model, ...]
    offsets: np.ndarray  # that were taken off each model's targets
    boxes: np.ndarray  # by box, objective, and lower or upper end

    @classmethod
    def of(
        cls, models: tuple[gp.Model, ...], offsets: np.ndarray, values: np.ndarray, reference: np.ndarray
    ) -> "FrontGain":
        front = _undominated(values[(values < reference).all(axis=1)])
        front = _spread_out(front, _MOST_POINTS.get(len(models), _FEWEST_POINTS))
        return cls(models, offsets, np.array(_free_boxes(front, reference)))

    def log_expected(self, points: np.ndarray) -> np.ndarray:
        total = np.zeros((len(self.boxes), len(points)))
        for k, model in enumerate(self.models):
            levels, places = np.unique(self.boxes[:, k], return_inverse=True)
            finite = levels[1:, None] - self.offsets[k]  # the first is minus infinity
            gains = gp.log_expected_improvement(model, gp.predict(model, points), finite)
            gains = np.vstack([np.full(len(points), -np.inf), gains])
            lower, upper = gains[places.reshape(-1, 2).T]
            total += upper + np.log(np.maximum(-np.expm1(np.minimum(lower - upper, 0)), 1e-300))
        most = total.max(axis=0)
        return most + np.log(np.exp(total - most).sum(axis=0))


def _undominated(values: np.ndarray) -> np.ndarray:
    import moocore

    if len(values) < 2:
        return values
    return values.min(axis=0, keepdims=True) if values.shape[1] == 1 else moocore.filter_dominated(values)


def _spread_out(front: np.ndarray, count: int) -> np.ndarray:
    """At most `count` rows, each the farthest from those before it."""
    if len(front) <= count:
        return front
    rows, distances = [front.sum(axis=1).argmin()], np.full(len(front), np.inf)
    while len(rows) < count:
        distances = np.minimum(distances, np.linalg.norm(front - front[rows[-1]], axis=1))
        rows.append(distances.argmax())
    return front[rows]


def _free_boxes(front: np.ndarray, reference: np.ndarray) -> list[list[tuple[float, float]]]:
    """In slices along the last objective. In each, only the points below it dominate anything."""
    if len(reference) == 1:
        return [[(-np.inf, front.min(initial=reference[0]))]]
    cuts = [-np.inf, *np.unique(front[:, -1]), reference[-1]]
    return [
        [*box, (low, high)]
        for low, high in itertools.pairwise(cuts)
        for box in _free_boxes(
            (_undominated if len(reference) > 2 else np.asarray)(front[front[:, -1] <= low, :-1]),
            reference[:-1],
        )
    ]
