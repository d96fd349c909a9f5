"""The trials so far, in the one form that the search reads."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from coa_jax.tuning import fronts


class Observations(NamedTuple):
    """A row for each trial, in the order in which they were proposed."""

    settings: np.ndarray
    # Lower is better; NaN for a trial that failed or is still running. Several objectives have a column each.
    values: np.ndarray
    running: np.ndarray
    constraints: np.ndarray  # a column for each, feasible up to 0; NaN where unknown
    errors: np.ndarray  # by how much each value may be off: 0, unless it is the forecast for a pruned trial

    @classmethod
    def unconstrained(cls, settings: np.ndarray, values: np.ndarray) -> "Observations":
        """Of trials that have all ended."""
        return cls(
            settings, values, np.zeros(len(values), bool), np.zeros((len(values), 0)), np.zeros(len(values))
        )

    def with_running(self, settings: list[np.ndarray]) -> "Observations":
        def extended(table: np.ndarray) -> np.ndarray:
            return np.concatenate([table, np.full((len(settings), *table.shape[1:]), np.nan)])

        return Observations(
            np.vstack([self.settings, *settings]),
            extended(self.values),
            np.append(self.running, np.ones(len(settings), bool)),
            extended(self.constraints),
            extended(self.errors),
        )

    def take(self, rows: np.ndarray) -> "Observations":
        return Observations(*(table[rows] for table in self))

    @property
    def several(self) -> bool:
        """Whether there is more than one objective."""
        return self.values.ndim == 2

    @property
    def scored(self) -> np.ndarray:
        finite = np.isfinite(self.values)
        return finite.all(axis=1) if self.several else finite

    @property
    def violations(self) -> np.ndarray:
        return np.fmax(self.constraints, 0).max(axis=1, initial=0)

    def ranking(self) -> np.ndarray:
        """The rows that have a value, best first: less violation wins, then the lower value or layer."""
        rows = np.flatnonzero(self.scored)
        values, violations = self.values[rows], self.violations[rows]
        return rows[np.lexsort((fronts.layers(values, violations) if self.several else values, violations))]


def constraint_table(rows: Sequence[Mapping]) -> np.ndarray:
    names = list(dict.fromkeys(name for row in rows for name in row))
    return np.array([[row.get(name, np.nan) for name in names] for row in rows]).reshape(
        len(rows), len(names)
    )
