import importlib.util
import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import moocore
import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from coa_jax.optuna import COASampler
from tests.helpers import ROOT, python
from tests.tuning.problems import mixed

optuna.logging.set_verbosity(optuna.logging.ERROR)


if importlib.util.find_spec("optuna.testing.pytest_samplers"):  # which Optuna 4.0 lacks
    from optuna.testing import pytest_samplers as suite

    class TestOptunasOwnSuite(
        suite.BasicSamplerTestCase, suite.RelativeSamplerTestCase, suite.MultiObjectiveSamplerTestCase
    ):
        @pytest.fixture
        def sampler(self):
            return lambda: COASampler(seed=0)


def bowl(trial):
    return (trial.suggest_float("x", -5, 5) - 1.25) ** 2 + (trial.suggest_float("y", -5, 5) + 0.5) ** 2


def conditional(trial):
    trial.suggest_float("rate", 1e-5, 1, log=True)
    trial.suggest_int("depth", 1, 12)
    if (solver := trial.suggest_categorical("solver", ["sgd", "adam", "lion"])) == "sgd":
        trial.suggest_float("momentum", 0, 1)
    elif solver == "lion":
        trial.suggest_categorical("warm", [False, True])
    return mixed(trial.params)


def grid(trial):
    return trial.suggest_int("n", 1, 4) + len(trial.suggest_categorical("c", ["a", "bb", "ccc"]))


def studied(objective, trials, seed=0, catch=(), sampler=None, **options):
    study = optuna.create_study(sampler=sampler or COASampler(seed), **options)
    study.optimize(objective, trials, catch=catch)
    return study


def tried(study):
    return [trial.params for trial in study.trials]


def test_it_finds_a_conditional_optimum():
    assert np.median([studied(conditional, 70, seed).best_value for seed in range(3)]) < 0.01


def test_maximising_mirrors_minimising():
    assert tried(studied(lambda t: -conditional(t), 25, direction="maximize")) == tried(
        studied(conditional, 25)
    )


def test_a_study_in_sqlite_resumes_as_if_unbroken(tmp_path):
    options = {"storage": f"sqlite:///{tmp_path}/s.db", "study_name": "s", "load_if_exists": True}
    sampler = pickle.dumps(studied(conditional, 15, **options).sampler)
    resumed = studied(conditional, 7, sampler=pickle.loads(sampler), **options)
    assert tried(resumed) == tried(studied(conditional, 22))


def test_processes_with_one_seed_share_a_study_and_repeat_nothing(tmp_path):
    storage = f"sqlite:///{tmp_path}/s.db"
    study = studied(grid, 1, storage=storage, study_name="s")
    code = """
        import sys, optuna
        from coa_jax.optuna import COASampler
        study = optuna.load_study(study_name="s", storage=sys.argv[1], sampler=COASampler(0))
        names = ["a", "bb", "ccc"]
        study.optimize(lambda t: t.suggest_int("n", 1, 4) + len(t.suggest_categorical("c", names)), 5)
    """
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(lambda _: python(code, storage), range(2)))
    assert len(set(map(str, tried(study)))) == 11


def test_workers_that_choose_the_same_at_once_part_ways(monkeypatch):
    study = studied(grid, 8)
    first, second = study.ask(), study.ask()
    propose = COASampler._propose

    def overtaken(*args):
        monkeypatch.undo()
        codes = propose(*args)
        first.suggest_int("n", int(codes["n"]), int(codes["n"]))
        record = {"version": 1, "codes": codes}
        study._storage.set_trial_system_attr(first._trial_id, "coa:proposal", record)
        taken.update(n=int(codes["n"]), c=["a", "bb", "ccc"][int(codes["c"])])
        return codes

    taken = {}
    monkeypatch.setattr(COASampler, "_propose", overtaken)
    grid(second)
    assert taken and second.params != taken


def test_a_running_trials_record_of_version_1_is_respected():
    record = json.loads((ROOT / "tests/tuning/formats/v1-proposal.json").read_text())
    study = optuna.create_study(sampler=COASampler(0))
    study.add_trial(optuna.create_trial(state=TrialState.RUNNING, system_attrs=record))
    study.enqueue_trial({"n": 1, "c": "a"})
    study.optimize(grid, 11)
    assert len(set(map(str, tried(study)[1:]))) == 11 and {"n": 2, "c": "bb"} not in tried(study)
    written = study.trials[-1].system_attrs["coa:proposal"]
    assert written.keys() == record["coa:proposal"].keys() and written["version"] == 1
    study.optimize(grid, 3)  # the space has run out, and the study goes on


def test_a_varying_number_of_layers_is_tried_once_and_in_full():
    def network(trial):
        return sum(trial.suggest_int(f"width{k}", 1, 2) for k in range(trial.suggest_int("layers", 1, 4)))

    assert len({str(sorted(params.items())) for params in tried(studied(network, 30))}) >= 28


def test_a_range_that_depends_on_another_parameter():
    def objective(trial):
        a = trial.suggest_int("a", 1, 20)
        trial.suggest_int("huge", 0, 2**63 - 1)
        return abs(a - 12) + abs(trial.suggest_float("b", 0, a) - 9)

    study = studied(objective, 50)
    assert study.best_value < 0.5 and all(p["b"] <= p["a"] and p["huge"] < 2**63 for p in tried(study))


def test_failed_and_pruned_trials_are_avoided():
    def objective(trial):
        value = bowl(trial)
        if trial.params["x"] > 2:
            raise OverflowError
        if trial.params["y"] < -2:
            raise optuna.TrialPruned
        return math.inf if trial.params["y"] > 4 else value

    study = studied(objective, 60, catch=OverflowError)
    assert study.best_value < 0.01
    assert len(study.get_trials(states=[TrialState.COMPLETE])) > 40  # 29 by chance


@pytest.mark.parametrize("pruner", [optuna.pruners.MedianPruner, optuna.pruners.HyperbandPruner])
def test_a_pruner(pruner):
    def objective(trial):
        for step in range(9):
            trial.report(bowl(trial) + 8 - step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return bowl(trial)

    study = studied(objective, 50, pruner=pruner(), study_name="s")
    assert study.get_trials(states=[TrialState.PRUNED]) and study.best_value < 0.02


def test_several_directions():
    def objective(trial):
        x, y = trial.suggest_float("x", -5, 5), trial.suggest_float("y", -5, 5)
        return x**2 + y**2, -((x - 2) ** 2) - y**2

    front = [
        trial.values for trial in studied(objective, 45, directions=["minimize", "maximize"]).best_trials
    ]
    assert moocore.hypervolume(np.multiply(front, [1, -1]), ref=[4, 4]) > 0.93 * 40 / 3  # the true front's


def test_the_rest_of_an_enqueued_trial_is_chosen_to_suit_it():
    def ridge(trial):
        x, y = trial.suggest_float("x", -5, 5), trial.suggest_float("y", -5, 5)
        return (x - y) ** 2 + 0.1 * x**2

    study = studied(ridge, 40)
    study.enqueue_trial({"x": 2.0})
    study.optimize(ridge, 1)
    # The best trials have y near 0, and the ridge is at 2.
    assert tried(study)[-1] == {"x": 2.0, "y": pytest.approx(2, abs=1.5)}


@pytest.mark.parametrize("by_function", [True, False])
def test_constraints(by_function):
    if not by_function and not hasattr(optuna.Trial, "set_constraint"):
        pytest.skip("set_constraint came with Optuna 5")

    def levels(trial):  # 1 in 30 settings is feasible
        x, y = trial.params.values()
        return [1000 * (3 - x), 10 / 3 - y]

    def objective(trial):
        value = bowl(trial)
        for name, level in enumerate([] if by_function else levels(trial)):
            trial.set_constraint(str(name), level)
        return value

    study = studied(objective, 50, sampler=COASampler(0, constraints_func=levels if by_function else None))
    assert max(levels(study.best_trial)) <= 0
    assert study.best_value == pytest.approx(1.75**2 + (10 / 3 + 0.5) ** 2, rel=0.03)


def test_a_constraint_of_nan_is_refused():
    with pytest.raises(ValueError, match="NaN"):
        studied(bowl, 1, sampler=COASampler(constraints_func=lambda trial: [math.nan]))
