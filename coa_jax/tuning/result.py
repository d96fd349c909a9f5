"""What `tune` reports."""

import math
import os
import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from coa_jax import checks
from coa_jax.runtime.saving import plain, storage
from coa_jax.tuning import plotting, stored
from coa_jax.tuning.space import Space
from coa_jax.tuning.table import parameter_column


@dataclass(frozen=True)
class Trial:
    """One call of the objective.

    Attributes:
        number: Its place in the order of proposal, from 0.
        params: What the objective was given.
        value: What it returned, or NaN if the trial failed.
        seconds: How long it took.
        error: Why it failed, or None.
        traceback: Where it raised, or None.

    Examples:
        >>> import coa_jax as coa
        >>> trial = coa.tune(lambda p: 1 / p["n"], {"n": coa.Int(0, 2)}, start={"n": 0}).trials[0]
        >>> trial.number, trial.params, trial.error
        (0, {'n': 0}, 'ZeroDivisionError: division by zero')
    """

    number: int
    params: dict[str, Any]
    value: float
    seconds: float = field(compare=False)
    error: str | None
    traceback: str | None = field(repr=False, compare=False)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TuningResult:
    """What `tune` found.

    Attributes:
        trials: Those that ended, in order, the failed ones included.
        success: Whether the search ended in good order with a value to show.
        message: Why it stopped.
        direction: "minimize" or "maximize".
        seed: The seed, which repeats this result.

    Examples:
        >>> import coa_jax as coa
        >>> result = coa.tune(lambda p: (p["n"] - 3) ** 2, {"n": coa.Int(1, 5)}, seed=0)
        >>> result.best_params, result.best_value, len(result.trials)
        ({'n': 3}, 0.0, 5)
        >>> result.message
        'Every setting in the space was tried.'
    """

    trials: list[Trial]
    success: bool
    message: str
    direction: str
    seed: int
    _space: Space

    @property
    def best_trial(self) -> Trial | None:
        """The first trial with the best value, or None if none has a value."""
        scored = (trial for trial in self.trials if trial.error is None)
        return (max if self.direction == "maximize" else min)(scored, key=lambda t: t.value, default=None)

    @property
    def best_params(self) -> dict[str, Any] | None:
        """The parameters of `best_trial`, or None."""
        return None if (best := self.best_trial) is None else dict(best.params)

    @property
    def best_value(self) -> float:
        """The value of `best_trial`, or NaN."""
        return math.nan if (best := self.best_trial) is None else best.value

    def save(self, path: str | os.PathLike) -> None:
        """Write the result to a file for `load`, atomically. It refuses to replace a checkpoint."""
        header = {
            "tuning": {name: getattr(self, name) for name in ("success", "message", "direction", "seed")},
            "space": stored.encode_space(self._space),
            "trials": [vars(trial) | {"params": plain.encode(trial.params)} for trial in self.trials],
        }
        storage.write_result(path, header, {})

    def to_dataframe(self) -> Any:
        """A pandas row for each trial: its parameters, `value`, `seconds` and `error`.

        Values keep their types: a conditional whole number has the dtype Int64, and mixed options have
        the dtype object. An absent parameter is NaN, or `pandas.NA` among whole numbers or where NaN is
        an option. An option None stays None.
        """
        pandas = checks.import_extra("pandas", "study")
        names = dict.fromkeys(column.name for column in self._space.columns)
        table = {
            name: [getattr(trial, name) for trial in self.trials] for name in ("value", "seconds", "error")
        }
        numbers = pandas.Index([trial.number for trial in self.trials], name="number")
        tried = [trial.params for trial in self.trials]
        params = {}
        for name in names:
            label = name
            while label in table or (label != name and label in names):
                label = f"param_{label}"
            params[label] = parameter_column(pandas, self._space, name, tried, numbers)
        return pandas.DataFrame(params | table, index=numbers)

    def plot(self, ax: Any = None) -> Any:
        """Draw each trial's value and the best so far.

        Args:
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        return plotting.plot_history(*self._numbers_and_values(), self.direction == "maximize", ax)

    def plot_params(self) -> Any:
        """Draw the values against each parameter, and return the Matplotlib figure.

        A name that several options of a `Choice` use gets a panel for each of them.
        """
        numbers, values = self._numbers_and_values()
        best = numbers == getattr(self.best_trial, "number", -1)
        return plotting.plot_params(numbers, values, [t.params for t in self.trials], best, self._space)

    def _numbers_and_values(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([t.number for t in self.trials], int), np.array([t.value for t in self.trials], float)

    def __repr__(self) -> str:
        rows = {"message": self.message, "best_value": f"{self.best_value:.10g}"}
        if params := self.best_params:
            shown = (f"{k}={v:.6g}" if isinstance(v, float) else f"{k}={v!r}" for k, v in params.items())
            rows["best_params"] = ", ".join(shown)
        rows["trials"] = str(len(self.trials))
        if errors := [trial.error for trial in self.trials if trial.error is not None]:
            rows["failed"] = f"{len(errors)}; the first: {textwrap.shorten(errors[0], 200)}"
        rows["seed"] = str(self.seed)
        return "\n".join(f"{name:>11}: {value}" for name, value in rows.items())
