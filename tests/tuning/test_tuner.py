"""`coa.Tuner`."""

import copy
import math
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import coa_jax as coa
from tests.tuning.problems import CROSSING, MIXED, PLANE, bowl, crossing, mixed, tried
from tests.tuning.test_resume import FIXTURE


def finish(tuner, objective=mixed):
    while not tuner.done:
        for params in reversed(tuner.pending or tuner.ask(4)):
            tuner.tell(params, objective(params))
    return tuner.result


def test_it_is_the_search_of_tune_in_any_order():
    options = {"trials": 28, "seed": 3, "start": {"depth": 2}, "direction": "maximize"}
    result = finish(coa.Tuner(MIXED, **options))
    assert result.success and result.trials == coa.tune(mixed, MIXED, **options).trials


def test_a_saved_tuner_goes_on_as_it_would_have(tmp_path):
    tuner = coa.Tuner(MIXED, trials=24)
    for params in tuner.ask(16)[::2]:
        tuner.tell(params, coa.Evaluation(mixed(params), info={"seen": [1, 2]}))
    tuner.save(path := tmp_path / "tuner.coa")
    loaded, copied = coa.Tuner.load(path), copy.deepcopy(tuner)
    assert loaded.pending == tuner.pending and coa.load(path).trials == tuner.result.trials
    assert finish(loaded).trials == finish(tuner).trials == finish(copied).trials
    assert loaded.result.trials[0].info == {"seen": [1, 2]}
    with pytest.raises(ValueError, match="other function"):
        coa.tune(mixed, MIXED, checkpoint=path)
    with pytest.raises(ValueError, match="not saved by a Tuner"):
        coa.Tuner.load(FIXTURE)
    with pytest.raises(ValueError, match="another search"):
        tuner.save(shutil.copy(FIXTURE, tmp_path))


def test_a_file_of_version_2_loads(tmp_path):
    """Never regenerate it."""
    tuner = coa.Tuner.load(shutil.copy(FIXTURE.with_name("v2-tuner.coa"), tmp_path))
    known, *own = tuner.result.trials
    assert (known.known, known.outside, known.params) == (True, True, {"rate": 2.0, "x": 0.5})
    assert any(t.pruned for t in own) and all(t.constraints == {"0": -1} for t in own)
    for trial in own:
        assert trial.curve == pytest.approx(list(crossing(trial.params))[: len(trial.curve)])
    tuner.tell(*tuner.pending)
    assert tuner.result.trials[-1].value == 7


def test_load_takes_objects_and_a_changed_space(tmp_path):
    space = {"f": coa.Choice([math.sin, math.cos]), "x": coa.Float(0, 1)}
    tuner = coa.Tuner(space, seed=0)
    told, *pending = tuner.ask(4)
    tuner.tell(told, 1)
    tuner.save(path := tmp_path / "tuner.coa")
    with pytest.raises(ValueError, match="options of 'f' are objects"):
        coa.Tuner.load(path)
    loaded = coa.Tuner.load(path, space | {"x": coa.Float(2, 3)})
    assert loaded.pending == pending and loaded.ask()["x"] >= 2
    loaded.tell(pending[0], 0)
    assert tried(loaded.result) == [told, pending[0]]


def test_reports_prune():
    tuner, epochs = coa.Tuner(CROSSING, trials=30, seed=0), 0
    while not tuner.done:
        params = tuner.ask()
        for loss in crossing(params):
            epochs += 1
            if tuner.report(params, loss):
                break
        else:
            tuner.tell(params)
    assert epochs == sum(len(t.curve) for t in tuner.result.trials) < 400 and tuner.result.best_value < 0.3


def test_failures_rounded_params_and_settings_that_were_never_asked_for():
    tuner = coa.Tuner(PLANE, seed=0)
    asked = tuner.ask(4)
    for params, value in zip(asked, [None, math.nan, MemoryError("full"), np.float32(2)], strict=True):
        tuner.tell({name: np.float32(number) for name, number in params.items()}, value)
    tuner.tell({"x": 1, "y": 0}, 1)
    result = tuner.result
    assert tried(result)[:4] == asked and not tuner.pending and result.best_trial.known
    assert [bool(t.error) for t in result.trials] == [True] * 3 + [False] * 2 and "full" in result.trials[
        2
    ].error


def test_mistakes_change_nothing():
    tuner = coa.Tuner(PLANE)
    told, pending = tuner.ask(2)
    tuner.tell(told, 1)
    for arguments, message in [
        ((told, 2), "ended already"),
        ((pending, "2"), "tell needs one real number"),
        ((pending,), "needs a value"),
        ((2, pending), "the dict that ask gave"),
        (({"x": 0}, 2), "lacks 'y'"),
        (({"x": 0, "y": 6}, 2), "at most 5"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            tuner.tell(*arguments)
    assert tuner.pending == [pending] and tried(tuner.result) == [told]


def test_a_small_space_runs_out():
    tuner = coa.Tuner({"n": coa.Int(1, 3)}, direction=["minimize", "maximize"])
    assert len(tuner.ask(5)) == 3 and not tuner.done
    with pytest.raises(RuntimeError, match="handed out"):
        tuner.ask()
    assert len(finish(tuner, lambda p: (p["n"], p["n"])).front) == 3 and "Every" in tuner.result.message


def test_threads_share_one():
    tuner = coa.Tuner(PLANE, trials=40, seed=0)
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda _: tuner.tell(params := tuner.ask(), bowl(params)), range(40)))
    assert tuner.done and len(set(map(str, tried(tuner.result)))) == 40 and tuner.result.best_value < 0.05


def test_a_setting_that_was_rounded_gets_a_warning():
    tuner = coa.Tuner(PLANE, seed=0)
    with pytest.warns(UserWarning, match="stays pending"):
        tuner.tell({name: value * 0.999 for name, value in tuner.ask().items()}, 1)


def test_ordinary_slips_are_named():
    name = next(iter(PLANE))
    with pytest.raises(TypeError, match=r"has the text '0.3'"):
        coa.Tuner(PLANE, known=[({name: "0.3"}, 0)])
    with pytest.raises(TypeError, match=r"return coa.Evaluation"):
        coa.tune(bowl, PLANE, constraints=[])
    with pytest.raises(TypeError, match=r"use 'directions'|did you mean 'directions'"):
        coa.pareto(bowl, [(0, 1)], direction="minimize")

    def loss_then_accuracy(params):
        yield from (1 / epoch + bowl(params) for epoch in range(1, 10))
        return -bowl(params)

    with pytest.warns(UserWarning, match="wrong trials were pruned"):
        coa.tune(loss_then_accuracy, PLANE, trials=12, seed=0, direction="maximize")
