"""A checkpoint under a changed space, and `known`."""

import math
import shutil

import matplotlib.pyplot as plt
import optuna
import pytest

import coa_jax as coa
from coa_jax import Choice, Float, Int
from tests.tuning.problems import CROSSING, MIXED, PLANE, bowl, crossing, fragile, mixed, tried
from tests.tuning.test_resume import FIXTURE

SPACE = PLANE | {"kind": Choice({"a": {}, "b": {"n": Int(1, 3)}})}


@pytest.fixture
def search(tmp_path):
    calls = []

    def loss(params):
        calls.append(params)
        return bowl(params) + {"a": 1, "b": 2, "c": 0}[params["kind"]] + params.get("z", 0.5)

    def run(space, trials, **options):
        calls.clear()
        return coa.tune(loss, space, trials=trials, seed=0, checkpoint=tmp_path / "t.coa", **options), calls[
            :
        ]

    return run


@pytest.mark.parametrize(
    ("change", "outside", "least"),
    [
        ({"x": Float(-9, 9)}, lambda p: False, 1.5),
        ({"x": Float(2, 5)}, lambda p: p["x"] < 2, 1.5 + 0.75**2),
        ({"x": Int(-5, 5)}, lambda p: p["x"] % 1 != 0, 1.5 + 0.25**2),
        ({"kind": Choice({"c": {}, "b": {"n": Int(1, 3)}, "a": {}})}, lambda p: False, 0.5),
        ({"kind": Choice(["a"])}, lambda p: p["kind"] == "b", 1.5),
        ({"z": Float(1, 2)}, lambda p: True, 2),
    ],
    ids=["wider", "narrower", "whole", "new option", "fewer options", "new parameter"],
)
def test_a_checkpoint_survives_a_change_of_space(search, tmp_path, change, outside, least):
    first, _ = search(SPACE, 20)
    second, calls = search(SPACE | change, 52)
    assert [(t.params, t.value) for t in second.trials[:20]] == [(t.params, t.value) for t in first.trials]
    assert calls == tried(second)[20:] and not any(params in tried(first) for params in calls)
    assert [t.outside for t in second.trials] == list(map(outside, tried(first))) + [False] * 32
    assert second.best_value == pytest.approx(least, abs=0.1) and not second.best_trial.outside
    assert coa.load(tmp_path / "t.coa").to_dataframe().equals(second.to_dataframe())
    assert second.plot() and second.plot_params() and second.importances()
    assert search(SPACE | change, 52)[0].trials == second.trials
    plt.close("all")


def test_the_old_best_is_tried_with_the_new_parameter(search):
    first, _ = search(SPACE, 12, start={"x": 0})
    _, calls = search(SPACE | {"z": Float(0, 1)}, 16, start=[{"x": 0}, {"z": 0.25}])
    assert calls[0]["z"] == 0.25 and first.best_params.items() < calls[1].items()


def test_trials_come_back_when_the_range_does(search):
    first, _ = search(SPACE, 12)
    assert search(SPACE | {"x": Float(4.9, 5)}, 16)[0].best_params["x"] >= 4.9
    again, calls = search(SPACE, 16)
    assert not calls and again.trials[:12] == first.trials and not any(t.outside for t in again.trials)


def test_trials_that_were_cut_short_move_into_the_space(search):
    search(SPACE, 8, max_time=0)
    assert all(params["x"] >= 4.9 for params in search(SPACE | {"x": Float(4.9, 5)}, 8)[1])


@pytest.mark.parametrize(
    ("space", "message"),
    [
        (
            {"x": PLANE["x"], "why": PLANE["y"], "kind": SPACE["kind"]},
            "parameter 'y', which this space lacks",
        ),
        (SPACE | {"y": Choice(["low", "high"])}, "numbers for 'y'"),
        (PLANE | {"kind": Choice(["a", "b"])}, "parameter 'n'"),
    ],
)
def test_a_change_that_cannot_be_carried_over_names_its_parameter(search, tmp_path, space, message):
    search(SPACE, 8)
    before = (tmp_path / "t.coa").read_bytes()
    with pytest.raises(ValueError, match=message):
        search(space, 12)
    assert (tmp_path / "t.coa").read_bytes() == before


def test_options_that_are_objects_are_recognised(tmp_path):
    def run(options, high, trials):
        space = {"f": Choice(options), "x": Float(0, high)}
        return coa.tune(lambda p: p["f"](p["x"]), space, trials=trials, checkpoint=tmp_path / "t.coa")

    first = run(options := [lambda x: x, lambda x: -x, math.sin], 1, 8)
    assert run(options, 2, 10).trials[:8] == first.trials
    with pytest.raises(ValueError, match="'f' has several options"):
        run([math.cos, *options], 2, 12)


def test_a_file_of_version_1_carries_over_after_one_resume(tmp_path):
    call = {"start": {"depth": 12}, "checkpoint": shutil.copy(FIXTURE, tmp_path / "t.coa"), "trials": 12}

    def objective(params):
        return fragile(params)

    with pytest.raises(ValueError, match="Resume once"):
        coa.tune(objective, MIXED | {"depth": Int(1, 20)}, **call)
    first = coa.tune(objective, MIXED, **call)
    assert coa.tune(objective, MIXED | {"depth": Int(1, 20)}, **call).trials == first.trials


def test_known_trials_guide_the_search_and_are_not_repeated(tmp_path):
    earlier = coa.tune(mixed, MIXED, trials=40, seed=0)
    earlier.save(tmp_path / "earlier.coa")
    pairs = [(trial.params, trial.value) for trial in earlier.trials]
    forms = (earlier, earlier.trials, iter(pairs), coa.load(tmp_path / "earlier.coa"))
    results = [coa.tune(mixed, MIXED, trials=8, seed=1, known=form) for form in forms]
    assert all(tried(result) == tried(results[0]) for result in results)
    assert results[0].to_dataframe()["known"].tolist() == [True] * 40 + [False] * 8
    assert len(set(map(str, tried(results[0])))) == 48
    fresh = coa.tune(mixed, MIXED, trials=8, seed=1)
    assert min(t.value for t in results[0].trials[40:]) < fresh.best_value / 5


def test_known_trials_of_every_kind_join_a_checkpoint_once(tmp_path):
    known = [
        ({"x": 1.25, "y": -0.5}, coa.Evaluation(-1, info="by hand")),
        ({"x": 9, "y": 0}, -5),
        ({"x": 0}, -5),
        ({"x": 0, "y": 0}, None),
    ]
    for given, count in [(known[:2], 6), (known, 8), (known, 8), ((), 8)]:
        result = coa.tune(bowl, PLANE, trials=4, known=given, checkpoint=tmp_path / "t.coa")
        assert len(result.trials) == count and result.best_trial.info == "by hand"
    assert [t.number for t in result.trials if t.outside] == [1, 6] and result.trials[7].error


def test_known_curves_prune_from_the_first_trial_on():
    earlier = coa.tune(crossing, CROSSING, trials=20, seed=0)
    result = coa.tune(crossing, CROSSING, trials=1, known=earlier, start={"rate": 0.001, "x": 1})
    assert result.trials[-1].pruned


def test_an_optuna_study_is_known():
    def objective(trial):
        trial.report(x := trial.suggest_float("x", -5, 5), 0)
        if trial.number == 1:
            raise optuna.TrialPruned
        return math.nan if trial.number == 2 else x

    study = optuna.create_study()
    study.optimize(objective, 5)
    study.ask()
    result = coa.tune(lambda p: 9, {"x": Float(-5, 5)}, trials=1, known=study)
    assert (result.best_params, result.best_value, len(result.trials)) == (
        study.best_params,
        study.best_value,
        6,
    )
    assert result.trials[1].pruned and "FAIL" in result.trials[2].error
    with pytest.raises(ValueError, match="direction"):
        coa.tune(pytest.fail, {"x": Float(-5, 5)}, known=study, direction="maximize")


def test_known_values_do_not_hide_a_broken_objective():
    with pytest.raises(RuntimeError, match="first 12 trials failed"):
        coa.tune(lambda p: p["typo"], PLANE, known=[({"x": 0, "y": 0}, 1)])


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ([({"x": 0, "yy": 0}, 1)], r"known\[0\] has an unknown parameter 'yy'; did you mean 'y'"),
        ([({"x": 0, "y": 0}, "1")], r"known\[0\] needs one real number"),
        ([{"x": 0, "y": 0}], r"known\[0\] must be a trial or a \(params, value\) pair"),
        ("earlier.coa", "coa.load"),
    ],
)
def test_bad_known_trials_are_refused(known, message):
    with pytest.raises((TypeError, ValueError), match=message):
        coa.tune(pytest.fail, PLANE, known=known)
