"""What to try next, and for how many steps. `tune` and `Tuner` share it. All that it knows is in the log."""

import math
from dataclasses import dataclass, replace

import numpy as np

from coa_jax.tuning import directions, forecast, outputs, placing, pruning
from coa_jax.tuning.attempt import Order, TrialResult
from coa_jax.tuning.observations import Observations, constraint_table
from coa_jax.tuning.search import Search
from coa_jax.tuning.trial_log import TrialLog

MAX_TRIALS = 100_000
DEFAULT_TRIALS = 100
_TRIALS_PER_CURVE = 3  # that pruning buys, about, for the steps of one whole curve


@dataclass(frozen=True)
class Planner:
    log: TrialLog
    seed: int
    direction: directions.Direction
    trials: int
    max_steps: float = math.inf
    prune: bool = True

    @property
    def sign(self) -> float | None:
        """None if there are several objectives."""
        return directions.signs(self.direction)[0] if isinstance(self.direction, str) else None

    @property
    def steps_left(self) -> float:
        return self.max_steps - sum(result.steps for result in self.log.own)

    def affordable(self, reserved: float = 0) -> float:
        """How many more trials may begin, if those under way hold `reserved` steps.

        Each must be able to reach its end. Until one has shown how far that is, they go one by one.
        """
        left = self.trials - self.log.proposed
        if self.max_steps == math.inf:
            return left
        lengths, free = self._lengths(), self.steps_left - reserved
        alone = not reserved and free >= min(lengths, default=1)
        return min(left, max(free // max(lengths) if lengths else 0, alone))

    def propose(self, count: int) -> list[int]:
        """Add trials to the log: those of its queue, and then the search's. Fewer if the space runs out."""
        log, settings = self.log, list[np.ndarray]()
        search, observations, first = (
            Search(log.space, self.seed, self._budget()),
            self.observations(),
            len(log.settings),
        )
        for number, fixed in enumerate(log.queue[:count], first):
            settings += replace(search, fixed=fixed).propose(observations.with_running(settings), 1, number)
        so_far = observations.with_running(settings)
        settings += search.propose(so_far, count - len(settings), first + len(settings))
        log.settings, log.queue, log.generation = log.settings + settings, log.queue[count:], first
        return list(range(first, len(log.settings)))

    def orders(self, numbers: list[int], steps: float, before: float = math.inf) -> list[Order]:
        """For trials that share these `steps`, and are judged against those with a number below `before`."""
        pruner, lengths = self.pruner(before), set(self._lengths())
        length = min(lengths) if len(lengths) == 1 else None
        share = steps if steps == math.inf else steps // max(len(numbers), 1)
        return [Order(k, self.log.params(k), self.log.settings[k], pruner, share, length) for k in numbers]

    def pruner(self, before: float = math.inf) -> pruning.Pruner | None:
        """None until a curve has been seen to its end. A curve that breaks a constraint sets no standard."""
        if not self.prune or (sign := self.sign) is None:
            return None
        rivals = [
            result
            for number, result in sorted(self.log.results.items())
            if number < before
            and number not in self.log.outside
            and not outputs.violation(result.constraints)
        ]
        complete = _curves([result for result in rivals if result.is_complete], sign).complete
        return pruning.Pruner.of(complete, max(map(len, complete)), sign) if complete else None

    def observations(self) -> Observations:
        log, sign = self.log, self.sign
        results = [log.results.get(number) for number in range(len(log.settings))]
        values = np.full((len(results), log.objectives), np.nan)
        for row, result in enumerate(results):
            if result and result.is_complete:
                values[row] = result.value
        values *= directions.signs(self.direction)
        stopped = np.array([bool(result and result.pruned) for result in results], bool)
        errors = np.zeros(len(results))
        if sign is not None and stopped.any():
            ended = [result for result in results if result]
            if (curves := _curves(ended, sign)).complete:
                finals = np.array([sign * each.value for each in ended if each.is_complete and each.curve])
                rows = [row for row, each in enumerate(results) if each and each.pruned and each.curve]
                values[rows, 0], errors[rows] = pruning.imputed(curves, finals)
        # A pruned trial without a forecast did not fail, so it counts as under way.
        running = np.array([result is None for result in results], bool) | (stopped & np.isnan(values[:, 0]))
        constraints = constraint_table([(result and result.constraints) or {} for result in results])
        observations = Observations(
            log.table(), values if sign is None else values[:, 0], running, constraints, errors
        )
        return _without_strangers(observations, list(log.outside)) if log.outside else observations

    def _lengths(self) -> list[int]:
        return [result.steps for result in self.log.own if result.is_complete]

    def _budget(self) -> int:
        """The trials that the search should expect, known ones included."""
        expected: float = self.trials
        if self.max_steps < math.inf:
            length = max(self._lengths(), default=self.max_steps / DEFAULT_TRIALS)
            prunes = self.prune and self.sign is not None and pruning.rungs(int(length))
            expected = min(expected, self.max_steps / length * (_TRIALS_PER_CURVE if prunes else 1))
        return math.ceil(expected) + len(self.log.settings) - self.log.proposed


def _without_strangers(observations: Observations, outside: list[int]) -> Observations:
    """A trial that lacks a parameter is a guide, until there are as many whole ones. It sets no record."""
    whole = np.delete(np.arange(len(observations.values)), outside)
    partial = np.array([row for row in outside if placing.is_placed(observations.settings[row])], int)
    values, scored = observations.values.copy(), observations.scored
    if scored[whole].sum() >= scored[partial].sum():
        return observations.take(whole)
    if scored[whole].any():
        lead = values[whole[scored[whole]]].min(axis=0) - values[partial[scored[partial]]].min(axis=0)
        values[partial] += np.maximum(lead, 0)
    return observations._replace(values=values).take(np.union1d(whole, partial))


def _curves(results: list[TrialResult], sign: float) -> pruning.Curves:
    return pruning.Curves(
        [forecast.tidy(result.curve, sign) for result in results if result.curve and result.is_complete],
        [forecast.tidy(result.curve, sign) for result in results if result.curve and result.pruned],
    )
