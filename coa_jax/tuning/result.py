"""What `tune` reports."""

import math
import os
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from coa_jax import checks
from coa_jax.runtime.saving import plain, storage
from coa_jax.tuning import directions, fronts, importance, known, plotting, stored, table
from coa_jax.tuning.planner import Planner
from coa_jax.tuning.space import Space
from coa_jax.tuning.trial import Trial
from coa_jax.tuning.trial_log import TrialLog

__all__ = ["Trial", "TuningResult"]  # pickles of release 0.1.0 look for both here

_FEWEST_FOR_IMPORTANCES = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TuningResult:
    """What `tune` found.

    Attributes:
        trials: Those that ended, in order, the failed and the pruned ones included.
        success: Whether the search ended in good order with a feasible value to show.
        message: Why it stopped.
        direction: "minimize" or "maximize", or a tuple of them.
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
    direction: directions.Direction
    seed: int
    _space: Space

    @property
    def front(self) -> list[Trial]:
        """The feasible trials that no other beats in every objective, by their first value, best first."""
        trials = [trial for trial in self._eligible() if not trial.maxcv]
        if not trials:
            return []
        values = np.reshape([trial.value for trial in trials], (len(trials), -1)) * directions.signs(
            self.direction
        )
        rows = np.flatnonzero(fronts.layers(values, np.zeros(len(values))) == 0)
        return [trials[row] for row in rows[np.argsort(values[rows, 0], kind="stable")]]

    @property
    def best_trial(self) -> Trial | None:
        """The first trial with the least violation and then the best value, or None if none ran to its end.

        Raises:
            ValueError: If there are several directions.
        """
        if not isinstance(self.direction, str):
            raise ValueError("with several directions no one trial is the best; choose among result.front")
        (sign,) = directions.signs(self.direction)
        return min(self._eligible(), key=lambda trial: (trial.maxcv, sign * trial.value), default=None)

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
            "trials": [
                vars(trial) | {name: plain.encode(getattr(trial, name)) for name in ("params", "info")}
                for trial in self.trials
            ],
        }
        storage.write_result(path, header, {})

    def to_dataframe(self) -> Any:
        """A pandas row for each trial: its parameters, `value`, `seconds`, `error` and whatever else it has.

        Values keep their types: a conditional whole number has the dtype Int64, and mixed options have
        the dtype object. An absent parameter is NaN, or `pandas.NA` among whole numbers or where NaN is
        an option. An option None stays None.
        """
        return table.to_dataframe(self._space, self.trials, self._front_if_several())

    def importances(self, objective: int | None = None) -> dict[str, float]:
        """Each parameter's share in the variation of the value over the space, the largest first.

        Args:
            objective: With several directions, the index of one. None gives the mean over all.

        Raises:
            ValueError: If fewer than three trials have a value.
        """
        count = np.size(self.direction)
        chosen = (
            range(count) if objective is None else [checks.whole_number("objective", objective, 0, count - 1)]
        )
        log = TrialLog(self._space, count)
        for params, result in known.parse(self.trials, self._space, self.direction, strict=False):
            log.add(params, result)
        seen = Planner(log, self.seed, self.direction, 1).observations()
        if seen.scored.sum() < _FEWEST_FOR_IMPORTANCES:
            raise ValueError(
                f"importances need {_FEWEST_FOR_IMPORTANCES} trials with a value, not {seen.scored.sum()}"
            )
        columns = seen.values.reshape(len(seen.values), count)
        shares = [importance.shares(self._space, seen._replace(values=columns[:, k])) for k in chosen]
        means = {name: float(np.mean([each[name] for each in shares])) for name in shares[0]}
        return dict(sorted(means.items(), key=lambda pair: -pair[1]))

    def plot(self, ax: Any = None) -> Any:
        """Draw each trial's value and the best so far, or the front in the first two objectives.

        Args:
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        if isinstance(self.direction, str):
            return plotting.plot_history(self.trials, self._eligible(), self.direction == "maximize", ax)
        return plotting.plot_front(self.trials, self.front, self.direction, ax)

    def plot_curves(self, ax: Any = None) -> Any:
        """Draw the learning curves, with the best one marked, and return the axes."""
        return plotting.plot_curves(self.trials, self.best_trial, ax)

    def plot_importances(self, ax: Any = None, objective: int | None = None) -> Any:
        """Draw `importances` as bars, and return the axes."""
        return plotting.plot_importances(self.importances(objective), ax)

    def plot_params(self, objective: int = 0) -> Any:
        """Draw the values of one objective against each parameter, and return the Matplotlib figure.

        A name that several options of a `Choice` use gets a panel for each of them.
        """
        objective = checks.whole_number("objective", objective, 0, np.size(self.direction) - 1)
        marked = [self.best_trial] if isinstance(self.direction, str) else self.front
        return plotting.plot_params(self.trials, objective, marked, self._space)

    def _eligible(self) -> list[Trial]:
        """Those that ran to their end. One from another space counts only while there is no other."""
        complete = [trial for trial in self.trials if trial.error is None and not trial.pruned]
        return [trial for trial in complete if not trial.outside] or complete

    def _front_if_several(self) -> list[Trial] | None:
        return None if isinstance(self.direction, str) else self.front

    def __repr__(self) -> str:
        rows = {"message": self.message}
        if not isinstance(self.direction, str):
            rows["front"] = f"{len(front := self.front)} trials"
            for k, values in enumerate(zip(*(trial.value for trial in front), strict=True)):
                rows[f"value {k}"] = f"from {min(values):.6g} to {max(values):.6g}"
        else:
            rows["best_value"] = f"{self.best_value:.10g}"
            if best := self.best_trial:
                shown = (
                    f"{k}={v:.6g}" if isinstance(v, float) else f"{k}={v!r}" for k, v in best.params.items()
                )
                rows |= {"best_params": ", ".join(shown)} | (
                    {"maxcv": f"{best.maxcv:.6g}"} if best.maxcv else {}
                )
        rows["trials"] = str(len(self.trials))
        for name in ("known", "outside", "pruned"):
            if count := sum(getattr(trial, name) for trial in self.trials):
                rows[name] = str(count)
        if steps := sum(len(trial.curve) for trial in self.trials if not trial.known):
            rows["steps"] = f"{steps:,}"
        if errors := [trial.error for trial in self.trials if trial.error is not None]:
            rows["failed"] = f"{len(errors)}; the first: {textwrap.shorten(errors[0], 200)}"
        rows["seed"] = str(self.seed)
        return "\n".join(f"{name:>11}: {value}" for name, value in rows.items())
