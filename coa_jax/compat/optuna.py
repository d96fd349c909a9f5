"""What a sampler needs of Optuna beyond its public interface. Checked against Optuna 4.0 and 5.1."""

from collections.abc import Mapping
from typing import Any

from optuna.study import Study
from optuna.trial import FrozenTrial

_CONSTRAINTS_KEY = "constraints"  # which `Study.best_trial` reads


def all_trials(study: Study) -> list[FrozenTrial]:
    """Under a HyperbandPruner, a sampler gets a subclass whose own `get_trials` shows only one bracket."""
    return Study.get_trials(study, deepcopy=False)


def set_system_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    """A sampler gets only a frozen trial, and no public call writes through one to the storage."""
    study._storage.set_trial_system_attr(trial._trial_id, key, value)


def enqueued_params(trial: FrozenTrial) -> dict[str, Any]:
    """What `Study.enqueue_trial` fixed, also before the trial has asked for it."""
    return trial.system_attrs.get("fixed_params", {})


def set_constraints(study: Study, trial: FrozenTrial, levels: list[float]) -> None:
    set_system_attr(study, trial, _CONSTRAINTS_KEY, levels)


def constraints(trial: FrozenTrial) -> Mapping[Any, float]:
    if hasattr(trial, "constraints"):  # from Optuna 5
        return trial.constraints
    return dict(enumerate(trial.system_attrs.get(_CONSTRAINTS_KEY) or ()))
