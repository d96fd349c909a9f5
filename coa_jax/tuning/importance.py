"""Which parameters mattered: total-effect Sobol indices of the search's own model, by Jansen's estimator."""

import numpy as np

from coa_jax.methods.surrogate import model as gp
from coa_jax.tuning.observations import Observations
from coa_jax.tuning.search import one_thread
from coa_jax.tuning.space import Space
from coa_jax.tuning.surrogates import Surrogates

_DRAWS = 4000


def shares(space: Space, observations: Observations) -> dict[str, float]:
    """For each name, how much the prediction moves when that parameter alone is drawn afresh.

    They add up to 1, unless nothing moves it.
    """
    effects = dict.fromkeys((column.name for column in space.columns), 0.0)
    if not len(space.feature_groups) or not np.ptp(observations.values[observations.scored]):
        return effects
    first, second = np.random.default_rng(0).random((2, _DRAWS, len(space)))
    with one_thread():
        model = Surrogates(
            observations, space.features(observations.settings), space.feature_groups
        ).of_values()

        def predicted(positions: np.ndarray) -> np.ndarray:
            return gp.predict(model, space.features(space.settings_at(positions))).mean

        before = predicted(first)
        for name in effects:
            redrawn = np.array([column.name == name for column in space.columns])
            effects[name] = float(np.mean((predicted(np.where(redrawn, second, first)) - before) ** 2))
    total = sum(effects.values()) or 1
    return {name: effect / total for name, effect in effects.items()}
