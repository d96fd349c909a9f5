"""The spaces of scikit-learn's randomised search: lists, and distributions in SciPy's style."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from coa_jax.problem.parameters import Choice
from coa_jax.tuning import space as spaces
from coa_jax.tuning.axes import Axis, Options

BRANCH = ""  # the name of the parameter that chooses among a list of dicts
_TAIL = 1e-4  # the share left out at each end, which may be infinite, or a value that no draw would give
_DRAWS = 1000


class Quantiles(Axis):
    """A position is a probability, so the search starts from the distribution itself."""

    def __init__(self, distribution: Any) -> None:
        self.definition = self._distribution = distribution
        self._discrete = hasattr(getattr(distribution, "dist", distribution), "pmf")
        self.continuous = not self._discrete

    def codes_at(self, positions: np.ndarray) -> np.ndarray:
        return self._distribution.ppf(np.clip(positions, _TAIL, 1 - _TAIL)) + 0.0

    def positions_of(self, codes: np.ndarray) -> np.ndarray:
        return self._distribution.cdf(codes) - (self._distribution.pmf(codes) / 2 if self._discrete else 0)

    def value(self, code: float) -> float | int:
        return int(code) if self._discrete and float(code).is_integer() else float(code)

    def all_codes(self) -> Iterator[float]:
        code, last = self.codes_at(np.array([0.0, 1.0])).tolist()
        while code < last:
            yield code
            code = (
                float(self._distribution.ppf(self._distribution.cdf(code) + 1e-12))
                if self._discrete
                else last
            )
        yield last


def parse(distributions: Mapping | list, rng: np.random.RandomState) -> spaces.Space:
    def axis(name: str, entry: Any) -> Axis:
        if hasattr(entry, "ppf") and hasattr(entry, "cdf") and np.ndim(median := entry.ppf(0.5)) == 0:
            if np.isnan(median):
                raise ValueError(f"the distribution of {name!r} has invalid parameters")
            return Quantiles(entry)
        if hasattr(entry, "rvs"):
            return Options([entry.rvs(random_state=rng) for _ in range(_DRAWS)])
        if not isinstance(entry, Iterable) or isinstance(entry, set | frozenset):
            raise TypeError(
                f"{name!r} must be a list, a distribution, a Float, an Int or a Choice, not {entry!r}"
            )
        if not (options := list(entry)):
            raise ValueError(f"the list for {name!r} is empty")
        return Options(options)

    branches = [distributions] if isinstance(distributions, Mapping) else distributions
    if not branches or not all(isinstance(branch, Mapping) for branch in branches):
        raise TypeError(f"param_distributions must be a dict or a list of dicts, not {distributions!r}")
    # Named, since numbers as options would suggest an order.
    return spaces.parse({BRANCH: Choice({f"dict {k}": each for k, each in enumerate(branches)})}, axis)
