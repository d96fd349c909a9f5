"""Fitting Gaussian processes to the trials so far: one for each objective, and one for each constraint."""

import functools
from collections.abc import Callable

import numpy as np

from coa_jax.methods.surrogate import model as gp
from coa_jax.methods.surrogate.acquisition import Acquisition, TrustRegion
from coa_jax.methods.surrogate.hypervolume import FrontGain
from coa_jax.tuning import fronts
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

    @functools.cached_property
    def _hyper(self) -> np.ndarray:
        return self._fit(self._subset(self._at_last_refit(self._rows)), self._of_values)

    def of_front(self, chosen: np.ndarray) -> Acquisition:
        """For several objectives. Trials that are under way, or `chosen`, count as their predictions."""
        observations, rows = self._observations, self._subset(self._rows)
        running = np.vstack([self._points[observations.running][-_MOST_ROWS:], chosen])
        failed = self._points[~observations.scored & ~observations.running][-_MOST_ROWS:]
        targets, models, expected = self._scaled(rows), [], []
        offsets, reference = targets.mean(axis=0), fronts.reference(targets.shape[1])
        for k, offset in enumerate(offsets):
            earlier = self._subset(self._at_last_refit(self._rows))
            hyper = self._fit(earlier, functools.partial(self._of_objective, k))
            model = gp.condition(self._of_objective(k, rows), hyper)
            guesses = gp.predict(model, np.vstack([running, failed])).mean
            expected.append(np.append(model.fitted, guesses) + offset)
            models.append(self._believing(model, hyper, np.vstack([running, failed]), guesses))
        # A trial that failed joins the front too, or its gain would call for it again.
        feasible = np.append(observations.violations[rows] == 0, np.ones(len(running) + len(failed), bool))
        if not feasible[: len(rows)].any():
            return Acquisition(models[0], None, self._constraints)
        gain = FrontGain.of(tuple(models), offsets, np.transpose(expected)[feasible], reference)
        return Acquisition(models[0], None, self._constraints, front=gain)

    def of_values(self) -> gp.Model:
        rows = self._subset(self._rows)
        return gp.condition(self._of_values(rows), self._fit(rows, self._of_values))

    def overall(self, chosen: np.ndarray) -> Acquisition:
        """From all trials. `chosen` holds the points that are about to be tried."""
        return self._acquisition(self._subset(self._rows), self._hyper, chosen, None)

    def near_best(self, chosen: np.ndarray) -> Acquisition:
        """From the best trial's neighbours alone, which shows detail that the whole range of values hides."""
        earlier, _ = self._neighbours(self._at_last_refit(self._rows))
        # The prior expects the spread of a whole box, as the first trials have it.
        wide, narrow = (self._points[rows].std(0).mean() for rows in (self._rows[: len(earlier)], earlier))
        zoom = float(np.clip(wide / (narrow + 1e-9), 1, 1e4))
        hyper = self._fit(earlier, self._of_values, zoom)
        rows, region = self._neighbours(self._rows)
        return self._acquisition(rows, hyper, chosen, region)

    def _acquisition(
        self, rows: np.ndarray, hyper: np.ndarray, chosen: np.ndarray, region: TrustRegion | None
    ) -> Acquisition:
        model = gp.condition(self._of_values(rows), hyper)
        feasible = model.fitted[self._observations.violations[rows] == 0]
        best = feasible.min() if len(feasible) else None
        unscored = np.vstack([self._points[~self._observations.scored][-_MOST_ROWS:], chosen])
        if len(unscored):
            # A trial without a value counts as no gain, or the model's variance would call for it again.
            guesses = np.maximum(gp.predict(model, unscored).mean, -np.inf if best is None else best)
            model = self._believing(model, hyper, unscored, guesses)
        return Acquisition(model, best, self._constraints, region)

    def _believing(
        self, model: gp.Model, hyper: np.ndarray, points: np.ndarray, guesses: np.ndarray
    ) -> gp.Model:
        data = self._data(np.vstack([model.data.points, points]), np.append(model.data.targets, guesses))
        if model.data.extra_noise is not None:
            data = data._replace(extra_noise=np.pad(model.data.extra_noise, (0, len(points))))
        return gp.condition(data, hyper)._replace(variance=model.variance)

    def _constraint_model(self, levels: np.ndarray) -> gp.Model:
        rows = np.flatnonzero(~np.isnan(levels))

        def squashed(rows: np.ndarray) -> gp.Data:
            scale = np.median(np.abs(levels[rows])) or np.abs(levels[rows]).max() or 1
            return self._data(
                self._points[rows], np.arcsinh(np.clip(levels[rows], -1e6 * scale, 1e6 * scale) / scale)
            )

        hyper = self._fit(self._subset(self._at_last_refit(rows)), squashed)
        return gp.condition(squashed(self._subset(rows)), hyper)

    def _of_values(self, rows: np.ndarray) -> gp.Data:
        """A forecast's error, warped as the values are, is noise of that row alone."""
        values, errors = self._observations.values[rows], self._observations.errors[rows]
        data = self._data(self._points[rows], gp.warp_outputs(values, np.ones(len(rows), bool)))
        if not errors.any():
            return data
        order = np.argsort(values)
        low, high = (
            np.interp(values + side * errors, values[order], data.targets[order]) for side in (-1, 1)
        )
        return data._replace(extra_noise=(high - low) ** 2 / 4)

    def _of_objective(self, k: int, rows: np.ndarray) -> gp.Data:
        targets = self._scaled(rows)[:, k]
        return self._data(self._points[rows], targets - targets.mean())

    def _scaled(self, rows: np.ndarray) -> np.ndarray:
        values, violations = self._observations.values[rows], self._observations.violations[rows]
        front = (fronts.layers(values, violations) == 0) & ((violations == 0) | violations.all())
        return fronts.scaled(values, front)

    def _data(self, points: np.ndarray, targets: np.ndarray) -> gp.Data:
        return gp.Data(points, targets, np.ones(len(points), bool), self._groups)

    def _fit(
        self, rows: np.ndarray, data_of: Callable[[np.ndarray], gp.Data], zoom: float = 1.0
    ) -> np.ndarray:
        points, targets, _, groups, noise = data_of(rows)
        arrays = ((points - points.mean(0)) * zoom, targets, groups, np.zeros(0) if noise is None else noise)
        hyper = _fit_hyperparameters(*(array.tobytes() for array in arrays))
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
def _fit_hyperparameters(points: bytes, targets: bytes, groups: bytes, noise: bytes) -> np.ndarray:
    """The model's lengths and noise. The arrays come as bytes, which a cache can compare."""
    values, shared = np.frombuffer(targets), np.frombuffer(groups, int)
    data = gp.Data(np.frombuffer(points).reshape(len(values), -1), values, np.ones(len(values), bool), shared)
    data = data._replace(extra_noise=np.frombuffer(noise) if noise else None)
    fit = gp.HyperparameterFit.start(gp.prior(shared))
    for _ in range(_FIT_STEPS):
        fit = fit.step(data)
    return fit.hyper
