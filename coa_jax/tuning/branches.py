"""Keeping every option in play, where a `Choice` picks among models with parameters of their own.

Such an option can look poor until those are tuned. One model of all trials would write it off after a few,
so the options that trail get turns of their own.
"""

from collections import Counter

import numpy as np

from coa_jax.tuning.axes import Options
from coa_jax.tuning.observations import Observations
from coa_jax.tuning.space import Space

_RECENT = 8  # trials, in which a leader that is still worth its trials has gained
_FEWEST_SCORES = 4
_MOST_COMPARED = 200
_GAIN = 0.05  # of the way from the median value to the best


def trailing(space: Space, observations: Observations, number: int) -> tuple[int, float] | None:
    """The column and the code of the option whose turn this trial is, if any's.

    One trial in four is such a turn, and two once the best value stalls.
    """
    if number % 2 or (found := _models(space)) is None:
        return None
    if number % 4 == 0 and (observations.several or _has_gained(observations.values, _RECENT)):
        return None
    column, sizes = found
    codes = observations.settings[:, column]

    def served(code: float) -> float:
        """Its trials, for its size. They count for less while they pay."""
        own = observations.values[codes == code]
        paying = not observations.several and _has_gained(own, sizes[code] + 1)
        return len(own) / sizes[code] ** 2 / (3 if paying else 1)

    leader = codes[observations.ranking()[0]]
    return column, min((code for code in sizes if code != leader), key=served)


def has_a_lead(own: Observations) -> bool:
    """Whether an option's trials show where to look, which a plateau does not."""
    values = own.values[own.scored]
    return len(values) >= _FEWEST_SCORES and bool((values.min(axis=0) < values.max(axis=0)).any())


def room(space: Space, tried: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Each candidate's distance from the nearest trial, or from its own mirror image in an end of a range."""
    points, positions = space.features(candidates), space.positions_of(candidates)
    gaps = np.linalg.norm(points[:, None] - space.features(tried[-_MOST_COMPARED:]), axis=2)
    margins = np.where(np.isnan(positions) | space.unordered, np.inf, np.minimum(positions, 1 - positions))
    return np.minimum(gaps.min(axis=1, initial=np.inf), 2 * len(space) ** 0.5 * margins.min(axis=1))


def _has_gained(values: np.ndarray, recent: int) -> bool:
    values = values[np.isfinite(values)] / 2
    if len(values) <= recent:
        return True
    return bool(values[:-recent].min() - values.min() > _GAIN * (np.median(values) - values.min()))


def _models(space: Space) -> tuple[int, Counter] | None:
    """The column whose options hold at least half of the other parameters, and how many each holds."""
    sizes: dict[int, Counter] = {}
    below: Counter[int] = Counter()
    varying = [column for column in space.columns if not column.axis.constant]
    for _, _, condition in varying:
        while condition is not None:
            parent = space.columns[condition.parent]
            # A Choice of one option, as scikit-learn's single dict makes, is no condition.
            always = parent.condition is None or space.columns[parent.condition.parent].axis.constant
            if always and isinstance(parent.axis, Options) and not parent.axis.constant:
                sizes.setdefault(condition.parent, Counter()).update(condition.codes)
                below[condition.parent] += 1
                break
            condition = parent.condition
    for column, count in below.most_common(1):
        if len(sizes[column]) > 1 and 2 * count >= len(varying) - 1:
            return column, sizes[column]
    return None
