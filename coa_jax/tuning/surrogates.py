"""Fitting Gaussian processes to the trials so far: one for the value, and one for each constraint."""

import functools
from collections.abc import Callable

import numpy as np

from coa_jax.methods.surrogate import model as gp
from coa_jax.methods.surrogate.acquisition import Acquisition, TrustRegion
from coa_jax.tuning.observations import Observations

_MOST_ROWS = 256  # that a model learns from
_NEIGHBOURS = 40
_FIT_STEPS = 14
_REFIT_GROWTH = 1.25


class Surrogates:
    """The models of some observations, whose `points` are in the models' coordinates."""

    def __init__(self, observations: Observations, points: np.ndarray, groups: np.ndarray) -> None:
        self._observations, self._points, self._groups = observations, points, groups
        self._rows = np.flatnonzero(observations.scored)
        self._ranking = observations.ranking()
        self._constraints = tuple(map(self._constraint_model, _violated_constraints(observations)))
        self._hyper = self._fit(self._subset(self._at_last_refit(self._rows)), self._warped)

    def overall(self, chosen: np.ndarray) -> Acquisition:
        """From all trials. `chosen` holds the points that are about to be tried."""
        return self._acquisition(self._subset(self._rows), self._hyper, chosen, None)

    def near_best(self, chosen: np.ndarray) -> Acquisition:
        """From the best trial's neighbours alone, which shows detail that the whole range of values hides."""
        earlier, _ = self._neighbours(self._at_last_refit(self._rows))
        # The prior expects the spread of a whole box, as the first trials have it.
        wide, narrow = (self._points[rows].std(0).mean() for rows in (self._rows[: len(earlier)], earlier))
        zoom = float(np.clip(wide / (narrow + 1e-9), 1, 1e4))
        hyper = self._fit(earlier, self._warped, zoom)
        rows, region = self._neighbours(self._rows)
        return self._acquisition(rows, hyper, chosen, region)

    def _acquisition(
        self, rows: np.ndarray, hyper: np.ndarray, chosen: np.ndarray, region: TrustRegion | None
    ) -> Acquisition:
        model = gp.condition(self._data(self._points[rows], self._warped(rows)), hyper)
        feasible = model.fitted[self._observations.violations[rows] == 0]
        best = feasible.min() if len(feasible) else None
        unscored = np.vstack([self._points[~self._observations.scored][-_MOST_ROWS:], chosen])
        if len(unscored):
            # A trial without a value counts as no gain, or the model's variance would call for it again.
            guesses = np.maximum(gp.predict(model, unscored).mean, -np.inf if best is None else best)
            data = self._data(
                np.vstack([model.data.points, unscored]), np.append(model.data.targets, guesses)
            )
            model = gp.condition(data, hyper)._replace(variance=model.variance)
        return Acquisition(model, best, self._constraints, region)

    def _constraint_model(self, levels: np.ndarray) -> gp.Model:
        rows = np.flatnonzero(~np.isnan(levels))

        def squashed(rows: np.ndarray) -> np.ndarray:
            scale = np.median(np.abs(levels[rows])) or np.abs(levels[rows]).max() or 1
            return np.arcsinh(np.clip(levels[rows], -1e6 * scale, 1e6 * scale) / scale)

        hyper = self._fit(self._subset(self._at_last_refit(rows)), squashed)
        rows = self._subset(rows)
        return gp.condition(self._data(self._points[rows], squashed(rows)), hyper)

    def _warped(self, rows: np.ndarray) -> np.ndarray:
        return gp.warp_outputs(self._observations.values[rows], np.ones(len(rows), bool))

    def _data(self, points: np.ndarray, targets: np.ndarray) -> gp.Data:
        return gp.Data(points, targets, np.ones(len(points), bool), self._groups)

    def _fit(self, rows: np.ndarray, targets: Callable, zoom: float = 1.0) -> np.ndarray:
        points = (self._points[rows] - self._points[rows].mean(0)) * zoom
        hyper = _fit_hyperparameters(points.tobytes(), targets(rows).tobytes(), self._groups.tobytes())
        return np.append(hyper[:-1] - np.log(zoom), hyper[-1])

    def _at_last_refit(self, rows: np.ndarray) -> np.ndarray:
        """The leading rows. They change ever more rarely, so that most fits come from the cache."""
        count = 1
        while (following := max(count + 1, int(count * _REFIT_GROWTH))) <= len(rows):
            count = following
        return rows[:count]

    def _subset(self, rows: np.ndarray) -> np.ndarray:
        """As many rows as a model can afford: the best, the latest, and an even sample of the others."""
        if len(rows) <= _MOST_ROWS:
            return rows
        share = _MOST_ROWS // 4
        kept = np.union1d(self._ranking[np.isin(self._ranking, rows)][:share], rows[-share:])
        others = np.setdiff1d(rows, kept)
        return np.union1d(kept, others[np.linspace(0, len(others) - 1, _MOST_ROWS - len(kept)).astype(int)])

    def _neighbours(self, rows: np.ndarray) -> tuple[np.ndarray, TrustRegion]:
        best = self._ranking[self._ranking <= rows[-1]][0]
        region = TrustRegion(self._points[best], np.exp(-self._hyper[self._groups]))
        distances = region.distances(self._points[rows])
        count = min(max(_NEIGHBOURS, 4 * (len(self._hyper) - 1)), _MOST_ROWS, max(3, len(rows) * 2 // 3))
        nearest = np.argsort(distances, kind="stable")[:count]
        return rows[nearest], region._replace(radius=distances[nearest[-1]])


def _violated_constraints(observations: Observations) -> list[np.ndarray]:
    """Each constraint that some trial broke, and failure as one more."""
    failure = np.where(observations.running, np.nan, np.where(observations.scored, -1.0, 1.0))
    columns = [failure, *np.clip(observations.constraints.T, -1e100, 1e100)]
    return [levels for levels in columns if (levels > 0).any()]


@functools.lru_cache(32)
def _fit_hyperparameters(points: bytes, targets: bytes, groups: bytes) -> np.ndarray:
    """The model's lengths and noise. The arrays come as bytes, which a cache can compare."""
    values, shared = np.frombuffer(targets), np.frombuffer(groups, int)
    data = gp.Data(np.frombuffer(points).reshape(len(values), -1), values, np.ones(len(values), bool), shared)
    fit = gp.HyperparameterFit.start(gp.prior(shared))
    for _ in range(_FIT_STEPS):
        fit = fit.step(data)
    return fit.hyper
