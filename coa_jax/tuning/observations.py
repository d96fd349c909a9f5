"""The trials so far, in the one form that the search reads."""

from typing import NamedTuple

import numpy as np


class Observations(NamedTuple):
    """A row for each trial, in the order in which they were proposed."""

    settings: np.ndarray
    values: np.ndarray  # lower is better; NaN for a trial that failed or is still running
    running: np.ndarray
    constraints: np.ndarray  # a column for each, feasible up to 0; NaN where unknown

    @classmethod
    def unconstrained(cls, settings: np.ndarray, values: np.ndarray) -> "Observations":
        """Of trials that have all ended."""
        return cls(settings, values, np.zeros(len(values), bool), np.zeros((len(values), 0)))

    def with_running(self, settings: list[np.ndarray]) -> "Observations":
        unknown = np.full((len(settings), 1 + self.constraints.shape[1]), np.nan)
        return Observations(
            np.vstack([self.settings, *settings]),
            np.append(self.values, unknown[:, 0]),
            np.append(self.running, np.ones(len(settings), bool)),
            np.vstack([self.constraints, unknown[:, 1:]]),
        )

    @property
    def scored(self) -> np.ndarray:
        return np.isfinite(self.values)

    @property
    def violations(self) -> np.ndarray:
        return np.fmax(self.constraints, 0).max(axis=1, initial=0)

    def ranking(self) -> np.ndarray:
        """The rows that have a value, best first: less violation wins, then the lower value."""
        rows = np.flatnonzero(self.scored)
        return rows[np.lexsort((self.values[rows], self.violations[rows]))]
