"""SciPy's arguments, checked. Each mistake raises the kind of error that it does there."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds

from coa_jax import checks

_STRATEGIES = [
    base + crossover
    for base in ("best1", "best2", "rand1", "rand2", "randtobest1", "currenttobest1")
    for crossover in ("bin", "exp")
]
_DESIGNS = ("latinhypercube", "sobol", "halton", "random")
_LEAST_MEMBERS = 5


class Space(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    whole: np.ndarray

    @property
    def widths(self) -> np.ndarray:
        """0 for the variables that a small step cannot move."""
        return np.where(self.whole, 0, self.high - self.low)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        return np.clip(np.where(self.whole, np.round(points), points), self.low, self.high)


def space(bounds: Any, integrality: Any) -> Space:
    if isinstance(bounds, Bounds):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    demand = "bounds should be a sequence containing finite real valued (min, max) pairs, one per variable"
    try:
        pairs = np.array(bounds, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{demand}; for names, Float, Int or Choice, use coa.minimize") from error
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not pairs.size or not np.isfinite(pairs).all():
        raise ValueError(demand)
    low, high = pairs.min(1), pairs.max(1)  # SciPy takes a pair in either order
    flags = np.asarray(integrality if np.any(integrality) else False, bool)
    if flags.shape not in ((), (1,), low.shape):
        raise ValueError(f"integrality has shape {flags.shape}, for {len(low)} variables")
    whole = np.broadcast_to(flags, low.shape)
    low, high = np.where(whole, np.ceil(low), low), np.where(whole, np.floor(high), high)
    if (empty := np.flatnonzero(low > high)).size:
        raise ValueError(f"One of the integrality constraints leaves x[{empty[0]}] no value in its bounds")
    return Space(low, high, whole)


def generator(rng: Any, seed: Any) -> np.random.Generator:
    if rng is not None and seed is not None:
        raise TypeError("differential_evolution() got multiple values for rng, whose older name is seed")
    source = seed if rng is None else rng
    # Programs written for SciPy count on `np.random.seed` to make a call repeat.
    if source is None or source is np.random or isinstance(source, np.random.RandomState):
        return np.random.default_rng(list((source or np.random).bytes(16)))
    try:
        return np.random.default_rng(source)
    except TypeError as error:
        kind = ValueError if rng is None else TypeError
        raise kind(f"{source!r} cannot be used to seed a random generator") from error


def most_iterations(maxiter: Any) -> int:
    if maxiter is None:
        return 1000
    most = checks.MAX_EVALS
    return checks.whole_number("maxiter", np.clip(checks.real_number("maxiter", maxiter), 0, most), 0, most)


def check_mutation(strategy: Any, mutation: Any, recombination: Any, updating: Any) -> None:
    if not callable(strategy) and strategy not in _STRATEGIES:
        advice = checks.unknown("strategy", str(strategy), _STRATEGIES)
        raise ValueError(f"Please select a valid mutation strategy: {advice}")
    if not all(0 <= weight < 2 for weight in np.ravel(mutation)):
        raise ValueError(f"The mutation constant must be in [0, 2), or be a pair of such, not {mutation!r}")
    checks.real_number("recombination", recombination)
    if updating not in ("immediate", "deferred"):
        raise ValueError(f"updating must be 'immediate' or 'deferred', not {updating!r}")


def check_strategy(strategy: Any, first: np.ndarray, rng: np.random.Generator) -> None:
    if callable(strategy) and (shape := np.shape(strategy(0, first.copy(), rng=rng))) != first[0].shape:
        raise RuntimeError(f"strategy must return a trial of shape {first[0].shape}, not {shape}")


def overrides(updating: str, workers: Any, vectorized: bool) -> Iterator[str]:
    """SciPy's warnings. Its users' filters match them by their words."""
    if workers != 1 and updating == "immediate":
        yield "the 'workers' keyword has overridden updating='immediate' to updating='deferred'"
    if workers != 1 and vectorized:
        yield "the 'workers' keyword overrides the 'vectorized' keyword"
    elif vectorized and updating == "immediate":
        yield "the 'vectorized' keyword has overridden updating='immediate' to updating='deferred'"


def first_points(space: Space, init: Any, popsize: Any, x0: Any, rng: np.random.Generator) -> np.ndarray:
    low, high, whole = space
    if isinstance(init, str):
        free = max(1, int(((low < high) | whole).sum()))
        size = max(_LEAST_MEMBERS, free * checks.whole_number("popsize", popsize, 0, checks.MAX_POPULATION))
        points = low - whole / 2 + _design(init, size, len(low), rng) * (high - low + whole)
    else:
        points = np.array(init, float)
        if points.shape[1:] != low.shape or len(points) < _LEAST_MEMBERS:
            raise ValueError(
                f"The population supplied needs to have shape (S, {len(low)}) with S > 4, not {points.shape}"
            )
        if np.isnan(points).any():
            raise ValueError("init holds a NaN")
    if x0 is not None:
        guess = np.asarray(x0, float)
        if guess.shape not in ((), (1,), low.shape, (1, len(low))):
            raise ValueError(f"x0 has shape {guess.shape}, for {len(low)} variables")
        # As in SciPy, a fixed variable takes its own value, and a whole one may still need rounding.
        inside = ((low <= guess) & (guess <= high)) | (whole & (abs(guess - space.nearest(guess)) < 1))
        if not (inside | ((low == high) & ~whole & np.isfinite(guess))).all():
            raise ValueError("Some entries in x0 lay outside the specified bounds")
        points[0] = guess
    return space.nearest(points)


def _design(name: str, size: int, dim: int, rng: np.random.Generator) -> np.ndarray:
    """Points in the unit cube."""
    if name not in _DESIGNS:
        advice = checks.unknown("init", name, _DESIGNS)
        raise ValueError(f"The population initialization method must be a name or an array: {advice}")
    if name == "random":
        return rng.random((size, dim))
    if name == "latinhypercube":
        return (rng.random((size, dim)).argsort(0) + rng.random((size, dim))) / size
    from scipy.stats import qmc  # slow to import

    if name == "sobol":
        return qmc.Sobol(dim, seed=rng).random_base2((size - 1).bit_length())
    return qmc.Halton(dim, seed=rng).random(size)
