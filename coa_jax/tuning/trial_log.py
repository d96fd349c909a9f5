"""The trials of one call of `tune`: what was proposed, what came of it, and its stored form."""

import json

import numpy as np

from coa_jax.runtime.saving.storage import Arrays
from coa_jax.tuning.attempt import TrialResult
from coa_jax.tuning.observations import Observations
from coa_jax.tuning.result import Trial
from coa_jax.tuning.space import Space


class TrialLog:
    """Each change is a single statement, so that Ctrl-C always leaves it whole."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self.settings: list[np.ndarray] = []
        self.results: dict[int, TrialResult] = {}
        self.starts: dict[int, int] = {}  # how often a trial was under way in a process that died, or is now

    @property
    def waiting(self) -> dict[int, np.ndarray]:
        return {number: each for number, each in enumerate(self.settings) if number not in self.results}

    @property
    def has_a_value(self) -> bool:
        return any(result.error is None for result in self.results.values())

    @property
    def misreturns(self) -> bool:
        """Whether the objective has given something that is no number, and never a number."""
        return not self.has_a_value and any(result.is_misreturn for result in self.results.values())

    def observations(self, sign: int) -> Observations:
        """With the values times `sign`. No trial may be waiting."""
        values = np.array([self.results[number].value for number in range(len(self.settings))])
        return Observations.unconstrained(self._table(), sign * values)

    def trials(self) -> list[Trial]:
        return [
            Trial(number, self._space.params(self.settings[number]), *result)
            for number, result in sorted(self.results.items())
        ]

    def snapshot(self) -> Arrays:
        numbers = sorted(self.results)
        results = [self.results[number] for number in numbers]
        errors = json.dumps([[result.error, result.traceback] for result in results])
        return {
            "settings": self._table(),
            "ended": np.array(numbers, np.int64),
            "values": np.array([result.value for result in results], float),
            "seconds": np.array([result.seconds for result in results], float),
            "errors": np.frombuffer(errors.encode(), np.uint8),
            "starts": np.array(list(self.starts.items()), np.int64).reshape(-1, 2),
        }

    def restore(self, arrays: Arrays) -> None:
        try:
            settings = list(arrays["settings"])
            columns = [arrays[name].tolist() for name in ("ended", "values", "seconds")]
            rows = zip(*columns, json.loads(arrays["errors"].tobytes()), strict=True)
            self.results = {number: TrialResult(value, seconds, *why) for number, value, seconds, why in rows}
            self.settings, self.starts = settings, dict(arrays["starts"].tolist())
            self.trials()  # which reads every setting that has ended
        except (LookupError, TypeError, ValueError) as error:
            raise ValueError(f"the checkpoint is damaged ({error!r}). The file is left as it is") from None

    def _table(self) -> np.ndarray:
        return np.reshape(self.settings, (-1, len(self._space)))
