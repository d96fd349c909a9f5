"""A run as the steps by which its best value fell, and what a study keeps of those."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

MOMENTS = 48  # of each run's history


class Steps(NamedTuple):
    nfev: np.ndarray  # rising, counted from 1
    values: np.ndarray  # falling
    spent: int

    @classmethod
    def of(cls, nfev: ArrayLike, values: ArrayLike, spent: int) -> "Steps":
        """From any evaluations, in order."""
        best = np.fmin.accumulate(np.append(np.inf, values))
        falls = best[1:] < best[:-1]
        return cls(np.asarray(nfev, np.int64)[falls], best[1:][falls], spent)

    def best_by(self, nfev: np.ndarray) -> np.ndarray:
        """NaN before the first step."""
        return np.append(np.nan, self.values)[np.searchsorted(self.nfev, nfev, side="right")]

    def hits(self, targets: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
        """The first evaluation that was as low as each target, and its value; or 0 and NaN."""
        first = np.searchsorted(-self.values, np.negative(targets))
        return np.append(self.nfev, 0)[first], np.append(self.values, np.nan)[first]


def moments(budget: int) -> np.ndarray:
    """Counts of evaluations, half of them spread evenly and half logarithmically."""
    spreads = np.linspace(1, budget, MOMENTS // 2 + 1), np.geomspace(1, budget, MOMENTS // 2 + 1)
    return np.unique(np.concatenate(spreads).round().astype(np.int64))


def arrays(runs: list[Steps], counts: np.ndarray, targets: Sequence[float] | None) -> dict[str, np.ndarray]:
    """For a `Record`, with the history at these counts, the last of which no run goes beyond."""
    nfev = np.array([np.minimum(counts, run.spent) for run in runs], np.int32)
    best = np.array([run.best_by(own) for run, own in zip(runs, nfev, strict=True)])
    found = {"fun": best[:, -1], "history_nit": 0 * nfev, "history_nfev": nfev, "history_fun": best}
    if targets is not None:
        hit_nfev, hit_fun = zip(*(run.hits(targets) for run in runs), strict=True)
        found |= {"hit_nfev": np.array(hit_nfev, np.int32), "hit_fun": np.array(hit_fun)}
    return found
