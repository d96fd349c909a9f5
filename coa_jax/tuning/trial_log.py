"""The trials of one search: what was proposed, what came of it, and its stored form."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from coa_jax.runtime.saving import plain
from coa_jax.runtime.saving.storage import Arrays
from coa_jax.tuning import placing
from coa_jax.tuning.attempt import TrialResult
from coa_jax.tuning.space import Space
from coa_jax.tuning.trial import Trial


class TrialLog:
    """Each change is a single statement, so that Ctrl-C always leaves it whole."""

    def __init__(self, space: Space, objectives: int = 1) -> None:
        self.space, self.objectives = space, objectives
        self.settings: list[np.ndarray] = []
        self.results: dict[int, TrialResult] = {}
        self.starts: dict[int, int] = {}  # how often a trial was under way in a process that died, or is now
        self.outside: dict[int, dict] = {}  # the params of trials that are no setting of the space
        self.queue: list[np.ndarray] = []  # settings to try next, with NaN for the search to fill in
        self.generation = 0  # the number of the first trial that was last proposed

    @property
    def waiting(self) -> list[int]:
        return [number for number in range(len(self.settings)) if number not in self.results]

    @property
    def own(self) -> list[TrialResult]:
        """The results that this search's objective gave."""
        return [result for result in self.results.values() if not result.known]

    @property
    def proposed(self) -> int:
        return len(self.settings) - sum(result.known for result in self.results.values())

    @property
    def only_failures(self) -> bool:
        """Whether the objective has yet to give a value."""
        return all(result.known or result.error is not None for result in self.results.values())

    def params(self, number: int) -> dict[str, Any]:
        outside = self.outside.get(number)
        return self.space.params(self.settings[number]) if outside is None else dict(outside)

    def add(self, params: Mapping[str, Any], result: TrialResult) -> None:
        """A trial that has ended elsewhere."""
        number, (codes, whole) = len(self.settings), placing.locate(self.space, params)
        if not whole:
            self.outside[number] = dict(params)
        self.settings.append(codes)
        self.results[number] = result

    def trials(self) -> list[Trial]:
        return [self.trial(number) for number in sorted(self.results)]

    def trial(self, number: int) -> Trial:
        fields = self.results[number]._asdict() | {"value": self._value(self.results[number])}
        del fields["lost_steps"]
        return Trial(number, self.params(number), **fields, outside=number in self.outside)

    def table(self) -> np.ndarray:
        return np.reshape(self.settings, (-1, len(self.space)))

    def snapshot(self) -> Arrays:
        numbers = sorted(self.results)
        results = [self.results[number] for number in numbers]
        details = {
            "results": [_details(result) for result in results],
            "outside": plain.encode(self.outside),
            "queue": [codes.tolist() for codes in self.queue],
            "generation": self.generation,
        }
        return {
            "settings": self.table(),
            "ended": np.array(numbers, np.int64),
            "values": np.array([self._value(result) for result in results], float),
            "seconds": np.array([result.seconds for result in results], float),
            "errors": _as_bytes([[result.error, result.traceback] for result in results]),
            "starts": np.array(list(self.starts.items()), np.int64).reshape(-1, 2),
            "details": _as_bytes(details),
        }

    def restore(self, arrays: Arrays) -> None:
        """A file without `details` takes its queue from the call."""
        try:
            self.settings, self.starts = list(arrays["settings"]), dict(arrays["starts"].tolist())
            columns = [arrays[name].tolist() for name in ("ended", "values", "seconds")]
            more: list[dict] = [{}] * len(columns[0])
            if "details" in arrays:
                details = json.loads(arrays["details"].tobytes())
                more, self.outside = details["results"], plain.decode(details["outside"])
                self.queue, self.generation = list(np.array(details["queue"])), details["generation"]
            else:
                self.queue = self.queue[len(self.settings) :]
            rows = zip(*columns, json.loads(arrays["errors"].tobytes()), more, strict=True)
            self.results = {number: _restored(*row) for number, *row in rows}
            self.trials()  # which reads every setting that has ended
        except (LookupError, TypeError, ValueError) as error:
            raise ValueError(f"the checkpoint is damaged ({error!r}). The file is left as it is") from None

    def _value(self, result: TrialResult) -> Any:
        if result.is_complete:
            return result.value
        return math.nan if self.objectives == 1 else (math.nan,) * self.objectives


def _as_bytes(data: Any) -> np.ndarray:
    return np.frombuffer(json.dumps(data).encode(), np.uint8)


def _details(result: TrialResult) -> dict:
    names = ("curve", "pruned", "constraints", "known", "lost_steps")
    found = {name: entry for name in names if (entry := getattr(result, name))}
    return found if result.info is None else found | {"info": plain.encode(result.info)}


def as_value(stored: Any) -> Any:
    """JSON has no tuples."""
    return tuple(stored) if isinstance(stored, list) else stored


def _restored(value: Any, seconds: float, why: list, details: dict) -> TrialResult:
    return TrialResult(as_value(value), seconds, *why)._replace(**decoded(details))


def decoded(fields: dict) -> dict[str, Any]:
    curve = tuple(map(as_value, fields.get("curve", ())))
    return fields | {"curve": curve, "info": plain.decode(fields.get("info"))}
