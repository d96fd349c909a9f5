"""The tuner as a sampler for Optuna."""
# ruff: noqa: E402  (a missing extra is reported before it is imported)

import math
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from coa_jax import checks

checks.import_extra("optuna", "optuna")

from optuna.distributions import BaseDistribution
from optuna.pruners import MedianPruner
from optuna.samplers import BaseSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from coa_jax.compat import optuna as compat
from coa_jax.problem import seeds
from coa_jax.tuning import studies
from coa_jax.tuning.search import Search
from coa_jax.tuning.space import fingerprint

__all__ = ["COASampler"]

_ASSUMED_BUDGET = 100  # a sampler is not told how many trials will follow
_ASSUMED_TRAININGS = 50  # if they report learning curves
_MOST_CLASHES = 8


class COASampler(BaseSampler):
    """The search of `coa.tune`, for a study with one objective or several.

    It reads all that it needs from the study, so processes can share one, and a study can be resumed.

    Args:
        seed: Repeats a study that runs one trial at a time. Processes may share a seed.
        constraints_func: Maps a finished trial to numbers that are feasible up to 0. Constraints from
            `Trial.set_constraint` are obeyed without it.

    Raises:
        TypeError: If `constraints_func` is not a function.
        ValueError: During a study, if `constraints_func` gives NaN.

    Examples:
        >>> import optuna
        >>> from coa_jax.optuna import COASampler
        >>> study = optuna.create_study(sampler=COASampler(seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", -5, 5) - 2) ** 2, n_trials=30)
        >>> round(study.best_params["x"], 1)
        2.0
    """

    def __init__(
        self, seed: Any = None, *, constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None
    ) -> None:
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(f"constraints_func must be a function, not {constraints_func!r}")
        self._seed, self._constraints_func = seeds.parse(seed), constraints_func

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return studies.distributions_of(_others(study, trial))

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        others = _others(study, trial)
        for _ in range(_MOST_CLASHES):
            codes = self._propose(study, trial, others, search_space)
            compat.set_system_attr(study, trial, studies.PROPOSAL_KEY, studies.encode_proposal(codes))
            # Of two workers that chose the same at once, at least one sees the other's proposal now.
            settled = {other.number for other in others if other.state.is_finished()}
            others = _others(study, trial)
            rivals = [studies.codes_of(t, search_space) for t in others if t.number not in settled]
            own = fingerprint(np.array([codes.get(name, math.nan) for name in search_space]))
            if all(fingerprint(np.array(rival)) != own for rival in rivals):
                break
        return {name: studies.value_of(search_space[name], code) for name, code in codes.items()}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """For a parameter that the proposal did not foresee, or not in this range."""
        others = _others(study, trial)
        if any(param_name in other.params for other in others):
            distributions = studies.distributions_of(others) | {param_name: param_distribution}
            code = self._propose(study, trial, others, distributions, param_name)[param_name]
        else:
            rng = np.random.default_rng([self._seed, trial.number, zlib.crc32(param_name.encode()), 2])
            code = studies.axis_of(param_distribution).codes_at(rng.random(1))[0]
        return studies.value_of(param_distribution, code)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints_func is not None and state in (TrialState.COMPLETE, TrialState.PRUNED):
            levels = [float(level) for level in self._constraints_func(trial)]
            if any(map(math.isnan, levels)):
                raise ValueError(f"constraints_func gave NaN for trial {trial.number}: {levels}")
            compat.set_constraints(study, trial, levels)

    def _propose(
        self,
        study: Study,
        trial: FrozenTrial,
        others: list[FrozenTrial],
        distributions: studies.Distributions,
        present: str | None = None,
    ) -> dict[str, float]:
        signs = np.array([-1.0 if each == StudyDirection.MAXIMIZE else 1.0 for each in study.directions])
        space, observations = studies.read(others, distributions, signs, present)
        if isinstance(study.pruner, MedianPruner) and len(signs) == 1:
            observations = studies.with_median_rule(observations, others, signs[0])
        fixed = np.array(studies.codes_of(trial, distributions, with_proposal=False))
        budget = _ASSUMED_TRAININGS if any(other.intermediate_values for other in others) else _ASSUMED_BUDGET
        search = Search(space, self._seed, max(budget, trial.number), fixed)
        # Optuna needs an answer even if every setting has been tried.
        (setting,) = search.propose(observations, 1, trial.number) or [search.repeat(trial.number)]
        pairs = zip(distributions, setting.tolist(), strict=True)
        return {name: code for name, code in pairs if not math.isnan(code)}


def _others(study: Study, trial: FrozenTrial) -> list[FrozenTrial]:
    return [other for other in compat.all_trials(study) if other.number != trial.number]
