"""Reading an Optuna study as a space and observations, and the one thing that the sampler writes to it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from coa_jax.compat import optuna as compat
from coa_jax.problem.parameters import LARGEST_INT, Float, Int
from coa_jax.tuning import forecast, pruning
from coa_jax.tuning.axes import Axis, Options, Range
from coa_jax.tuning.observations import Observations, constraint_table
from coa_jax.tuning.space import Column, Condition, Space

PROPOSAL_KEY, PROPOSAL_VERSION = "coa:proposal", 1
_RECENT = 25  # trials whose ranges say what a parameter's range is now

Distributions = dict[str, Any]


def distributions_of(trials: Sequence[FrozenTrial]) -> Distributions:
    """Every parameter, in the order in which they were met. A range that varies is taken at its widest."""
    seen: dict[str, list] = {}
    for trial in trials:
        for name, distribution in trial.distributions.items():
            seen.setdefault(name, []).append(distribution)
    widest = {name: _widest(each[-_RECENT:]) for name, each in seen.items()}
    return {name: each for name, each in widest.items() if not each.single()}


def _widest(distributions: list) -> BaseDistribution:
    latest = distributions[-1]
    if isinstance(latest, CategoricalDistribution):
        return latest
    low, high = min(each.low for each in distributions), max(each.high for each in distributions)
    if (low, high) == (latest.low, latest.high):
        return latest
    if isinstance(latest, IntDistribution):
        return IntDistribution(low, high, latest.log)
    # Without a step, as the ranges may share no grid.
    return type(latest)(low, high, latest.log)


def axis_of(distribution: Any) -> Axis:
    """Its codes are Optuna's internal representation."""
    if isinstance(distribution, CategoricalDistribution):
        return Options(distribution.choices, repeats=True)
    low, high, log, step = distribution.low, distribution.high, distribution.log, distribution.step
    if not isinstance(distribution, IntDistribution):
        return Range(Float(low, high, log, step=step))
    return Range(Int(low, high, log, step=step) if max(-low, high) <= LARGEST_INT else Float(low, high, log))


def value_of(distribution: Any, code: float) -> Any:
    code = float(code)
    if isinstance(distribution, IntDistribution) and not distribution.low <= code <= distribution.high:
        # Optuna stores a float, which can round a huge limit out of its own range.
        code = math.nextafter(code, -math.inf if code > distribution.high else math.inf)
    return distribution.to_external_repr(code)


def codes_of(trial: FrozenTrial, distributions: Distributions, with_proposal: bool = True) -> list[float]:
    """A trial's setting. For one that has not ended, that includes what it is about to ask for."""
    params, proposed = trial.params, dict[str, float]()
    if not trial.state.is_finished():
        params = compat.enqueued_params(trial) | params
        stored = trial.system_attrs.get(PROPOSAL_KEY, {})
        proposed = stored["codes"] if with_proposal and stored.get("version") == PROPOSAL_VERSION else {}
    return [
        _code(each, params[name]) if name in params else proposed.get(name, math.nan)
        for name, each in distributions.items()
    ]


def _code(distribution: BaseDistribution, value: Any) -> float:
    try:
        return distribution.to_internal_repr(value)
    except ValueError:  # an enqueued value that its own trial will refuse
        return math.nan


def encode_proposal(codes: Mapping[str, float]) -> dict:
    return {"version": PROPOSAL_VERSION, "codes": dict(codes)}


def read(
    trials: Sequence[FrozenTrial], distributions: Distributions, signs: np.ndarray, present: str | None = None
) -> tuple[Space, Observations]:
    """`present` names a parameter that is known to exist in the trial at hand."""
    settings = np.array([codes_of(trial, distributions) for trial in trials]).reshape(-1, len(distributions))
    # A trial that failed or still runs may not have got as far as a parameter.
    whole = settings[
        [trial.state == TrialState.COMPLETE or bool(trial.intermediate_values) for trial in trials]
    ]
    columns: list[Column] = []
    for name, distribution in distributions.items():
        columns.append(
            Column(name, axis_of(distribution), None if name == present else _condition(whole, columns))
        )
    running = np.array([not trial.state.is_finished() for trial in trials], bool)
    constraints = constraint_table([compat.constraints(trial) for trial in trials])
    values, errors = _values(trials, signs)
    return Space(columns), Observations(settings, values, running, constraints, errors)


def _condition(settings: np.ndarray, earlier: list[Column]) -> Condition | None:
    """The earlier parameter whose value best tells whether the next one exists."""
    exists = ~np.isnan(settings[:, len(earlier)])
    found, most_explained = None, 0
    for parent, column in enumerate(earlier if exists.any() and not exists.all() else ()):
        codes, axis = settings[:, parent], column.axis
        if np.isnan(codes[exists]).any() or axis.continuous:
            continue
        if isinstance(axis, Range):
            # As with the layers of a network, whole numbers tend to switch a parameter on from a threshold.
            options = [(codes[exists].min(), math.inf), (-math.inf, codes[exists].max())]
            conditions = [Condition(parent, (), span) for span in options]
        else:
            conditions = [Condition(parent, tuple(np.unique(codes[exists]).tolist()))]
        for condition in conditions:
            if (explained := (~condition.holds(codes)).sum()) > most_explained:
                found, most_explained = condition, explained
    return found


def _values(trials: Sequence[FrozenTrial], signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A pruned trial gets the value that its curve was heading for. Each value has its error."""
    values, errors = np.full((len(trials), len(signs)), np.nan), np.zeros(len(trials))
    for row, trial in enumerate(trials):
        if trial.state == TrialState.COMPLETE and all(map(math.isfinite, trial.values)):
            values[row] = signs * trial.values
    if len(signs) > 1:  # Optuna prunes no such study
        return values, errors
    values, curves = values[:, 0], _curves(trials, signs[0])
    stopped = [row for row in curves if trials[row].state == TrialState.PRUNED]
    complete = [row for row in curves if not np.isnan(values[row])]
    if stopped and complete:
        both = pruning.Curves([curves[row] for row in complete], [curves[row] for row in stopped])
        values[stopped], errors[stopped] = pruning.imputed(both, values[complete])
    elif stopped:  # with no whole curve to go by, they go behind the others: the sooner stopped, the further
        ended = values[~np.isnan(values)]
        worst, reach = (ended.max(), np.ptp(ended) or abs(ended[0]) or 1) if len(ended) else (0, 1)
        stopped.sort(key=lambda row: (-len(curves[row]), curves[row][-1]))
        values[stopped] = worst + reach * np.linspace(0, 1, len(stopped) + 1)[1:]
    return values, errors


def _curves(trials: Sequence[FrozenTrial], sign: float) -> dict[int, np.ndarray]:
    """By row, of the trials whose last report is finite. Steps are counted, whatever their numbers."""
    reports = {
        row: sorted(t.intermediate_values.items()) for row, t in enumerate(trials) if t.state.is_finished()
    }
    return {
        row: forecast.tidy([value for _, value in each], sign)
        for row, each in reports.items()
        if each and math.isfinite(each[-1][1])
    }


def with_median_rule(observations: Observations, trials: Sequence[FrozenTrial], sign: float) -> Observations:
    """The median pruner as one more constraint: how far each curve falls behind the median of the whole ones.

    That pruner lets no slow starter through, however well it would end, so to propose one is a waste.
    """
    curves = _curves(trials, sign)
    whole = [curve for row, curve in curves.items() if trials[row].state == TrialState.COMPLETE]
    stops = [len(curve) for row, curve in curves.items() if trials[row].state == TrialState.PRUNED]
    if not whole or not stops or min(stops) > (length := min(map(len, whole))):
        return observations
    medians, margins = np.median([curve[:length] for curve in whole], axis=0), np.full(len(trials), np.nan)
    for row, curve in curves.items():
        behind = np.minimum.accumulate(curve)[:length] - medians[: len(curve)]
        margins[row] = behind[min(stops) - 1 :].max() if len(curve) >= min(stops) else np.nan
    return observations._replace(constraints=np.column_stack([observations.constraints, margins]))
