"""Each test fails if Optuna changes something private that the sampler relies on."""

import optuna
import pytest

from coa_jax.compat import optuna as compat


class Probe(optuna.samplers.RandomSampler):
    """Calls `act` with the study and the trial as a sampler gets them."""

    def __init__(self, act):
        super().__init__(seed=0)
        self.act = act

    def infer_relative_search_space(self, study, trial):
        self.act(study, trial)
        return {}


def probed(act, trials, enqueued=None, **options):
    study = optuna.create_study(sampler=Probe(act), **options)
    if enqueued:
        study.enqueue_trial(enqueued)
    study.optimize(lambda trial: trial.number + trial.suggest_float("x", 0, 1), trials)
    return study


def test_all_trials_spans_the_brackets_of_hyperband():
    counts = []
    pruner = optuna.pruners.HyperbandPruner(max_resource=27)
    # The first call sets up the brackets.
    pruner.prune(probed(lambda *_: None, 1), optuna.create_trial(value=0, intermediate_values={0: 0}))

    def count(study, _):
        counts.append((len(compat.all_trials(study)), len(study.get_trials())))

    probed(count, 12, pruner=pruner, study_name="s")
    everything, bracket = zip(*counts, strict=True)
    assert everything == tuple(range(1, 13)) and bracket[-1] < 12


@pytest.mark.parametrize("stored", [False, True], ids=["memory", "sqlite"])
def test_a_system_attribute_reaches_the_storage(stored, tmp_path):
    storage = f"sqlite:///{tmp_path}/s.db" if stored else None
    study = probed(lambda s, trial: compat.set_system_attr(s, trial, "k", [trial.number]), 2, storage=storage)
    assert [trial.system_attrs["k"] for trial in study.trials] == [[0], [1]]


def test_enqueued_parameters_show_before_they_are_asked_for():
    seen = []
    probed(lambda _, trial: seen.append(compat.enqueued_params(trial)), 2, enqueued={"later": 3})
    assert seen == [{"later": 3}, {}]


def test_constraints_come_back_and_decide_the_best_trial():
    study = probed(lambda s, trial: compat.set_constraints(s, trial, [0.5 - trial.number, -1.0]), 3)
    assert list(compat.constraints(study.trials[0]).values()) == [0.5, -1.0]
    assert study.best_trial.number == 1
    assert not compat.constraints(optuna.create_trial(value=0))
