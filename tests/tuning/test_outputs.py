"""More than one number: constraints, metrics, several directions, and importances."""

import math

import jax.numpy as jnp
import matplotlib.pyplot as plt
import moocore
import numpy as np
import pytest

import coa_jax as coa
from coa_jax.cli.main import main
from coa_jax.methods.surrogate import model as gp
from coa_jax.methods.surrogate.hypervolume import FrontGain
from tests.tuning.problems import MIXED, PLANE, bowl, tried

BOTH = ["minimize", "maximize"]


def two(params):
    """The front is y = 0 with x from 0 to 2."""
    return params["x"] ** 2 + params["y"] ** 2, -((params["x"] - 2) ** 2) - params["y"] ** 2


def test_constraints_hold_and_metrics_reach_the_table(jit, tmp_path):
    def objective(params):
        return coa.Evaluation(bowl(params), {"low": 3 - params["x"]}, {"sum": params["x"] + params["y"]})

    result = coa.tune(objective, PLANE, trials=48, seed=0, jit=jit, checkpoint=tmp_path / "t.coa")
    assert result.best_params["x"] >= 3 and result.best_value == pytest.approx(1.75**2, rel=0.1)
    table = result.to_dataframe()
    np.testing.assert_allclose(table["info.sum"], table["x"] + table["y"], atol=1e-5)
    np.testing.assert_allclose(table["maxcv"], np.maximum(table["constraint.low"], 0))
    assert table["value"].min() < result.best_value == result.plot().lines[0].get_ydata()[-1]
    assert coa.load(tmp_path / "t.coa").to_dataframe().equals(table) and result.front == [result.best_trial]
    plt.close("all")


def test_with_no_feasible_trial_the_least_violation_is_shown_as_a_failure():
    result = coa.tune(lambda p: coa.Evaluation(-p["x"], [p["x"] + 6, np.array([0, -1])]), PLANE, trials=12)
    assert not result.success and "No trial met the constraints" in result.message and not result.front
    assert result.best_params["x"] == min(p["x"] for p in tried(result)) and "maxcv" in repr(result)


@pytest.mark.parametrize(
    ("constraints", "why"), [(True, "as a number"), (["a"], "as a number"), (math.nan, "is NaN")]
)
def test_a_constraint_that_is_no_number_is_refused(constraints, why):
    with pytest.raises(RuntimeError, match=why):
        coa.tune(lambda p: coa.Evaluation(0, constraints), PLANE)


def test_the_front_is_what_no_trial_dominates_and_is_near_the_true_one(tmp_path, capsys):
    call = {"trials": 48, "seed": 0, "direction": BOTH, "checkpoint": tmp_path / "t.coa"}
    result = coa.tune(two, PLANE, **call, progress=True)
    values = np.array([trial.value for trial in result.trials]) * [1, -1]
    beaten = ((values[:, None] >= values).all(2) & (values[:, None] > values).any(2)).any(1)
    assert [t.number for t in result.front] == sorted(np.flatnonzero(~beaten), key=lambda k: values[k, 0])
    assert moocore.hypervolume(values, ref=[4, 4]) > 0.93 * 40 / 3
    assert (
        result.to_dataframe()["front"].tolist() == list(~beaten) and "on the front" in capsys.readouterr().err
    )
    result.save(tmp_path / "saved.coa")
    for other in (
        coa.load(tmp_path / "t.coa"),
        coa.load(tmp_path / "saved.coa"),
        coa.tune(two, PLANE, **call),
    ):
        assert other.front == result.front and repr(other) == repr(result)
    assert main(["show", str(tmp_path / "t.coa"), "--json", "--plot", str(tmp_path / "front.png")]) == 0
    assert result.plot_params(objective=1)
    with pytest.raises(ValueError, match=r"result\.front"):
        _ = result.best_params
    plt.close("all")


def test_three_objectives_with_a_constraint_failures_and_curves():
    def objective(params):
        yield 9, 9, 9
        yield (
            math.nan if params["y"] > 3 else coa.Evaluation((*two(params), abs(params["x"])), 1 - params["x"])
        )

    result = coa.tune(objective, PLANE, trials=30, seed=0, direction=[*BOTH, "minimize"])
    assert len(result.front) > 4 and all(t.params["x"] >= 1 and len(t.curve) == 2 for t in result.front)
    assert {(t.params["y"] > 3, math.isnan(t.value[2])) for t in result.trials} == {
        (True, True),
        (False, False),
    }


def test_several_directions_under_jit():
    result = coa.tune(lambda p: jnp.stack(two(p)), PLANE, trials=16, direction=BOTH, jit=True)
    np.testing.assert_allclose([t.value for t in result.trials], list(map(two, tried(result))), atol=1e-4)


def test_the_wrong_number_of_values_is_an_error():
    with pytest.raises(RuntimeError, match="2 real numbers, one for each direction"):
        coa.tune(bowl, PLANE, direction=BOTH)
    with pytest.raises(ValueError, match="did you mean 'maximize'"):
        coa.tune(two, PLANE, direction=["minimize", "maximise"])


@pytest.mark.parametrize("count", [2, 3, 4])
def test_the_expected_gain_in_hypervolume_is_that_of_sampling(count):
    rng, reference = np.random.default_rng(count), np.full(count, 1.2)
    points, values, point = rng.random((7, 2)), rng.random((7, count)), np.array([[1.2, 0.5]])
    data = [gp.Data(points, column - 0.5, np.ones(7, bool), np.arange(2)) for column in values.T]
    models = tuple(gp.condition(each, gp.prior(np.arange(2))) for each in data)
    predictions = [gp.predict(model, point) for model in models]
    means = [each.mean[0] + 0.2 for each in predictions]
    deviations = [
        (m.variance * p.relative_variance[0]) ** 0.5 for m, p in zip(models, predictions, strict=True)
    ]
    volume = moocore.Hypervolume(reference)
    gains = [
        volume(np.vstack([values, draw])) - volume(values)
        for draw in rng.normal(means, deviations, (4000, count))
    ]
    exact = np.exp(FrontGain.of(models, np.full(count, 0.2), values, reference).log_expected(point))
    assert exact == pytest.approx(np.mean(gains), abs=4 * np.std(gains) / 4000**0.5)


def test_importances_are_near_the_shares_of_the_variance():
    space = {name: coa.Float(0, 1) for name in ("idle", "weak", "strong")} | {"fixed": coa.Choice([1])}
    result = coa.tune(lambda p: 2 * p["strong"] + p["weak"], space, trials=40, seed=0)
    shares = result.importances()
    assert shares == pytest.approx({"strong": 0.8, "weak": 0.2, "idle": 0, "fixed": 0}, abs=0.08)
    assert list(shares)[:2] == ["strong", "weak"] and sum(shares.values()) == pytest.approx(1)
    assert [bar.get_width() for bar in result.plot_importances().patches] == list(shares.values())[::-1]
    plt.close("all")


def test_importances_of_nested_choices_of_each_objective_and_of_nothing():
    result = coa.tune(
        lambda p: (p.get("momentum", 0.5), p["depth"]), MIXED, trials=40, seed=0, direction=BOTH
    )
    assert [next(iter(result.importances(k))) for k in (0, 1)] == ["momentum", "depth"]
    assert coa.tune(lambda p: 1, PLANE, trials=5).importances() == {"x": 0, "y": 0}
    with pytest.raises(ValueError, match="need 3 trials"):
        coa.tune(bowl, PLANE, trials=2).importances()


def test_a_model_that_needs_tuning_is_not_written_off():
    def loss(params):
        if params["model"] != "fussy":
            return {"a": 0.3, "b": 0.35, "c": 0.4}[params["model"]] + 0.02 * params["x"] ** 2
        return min(0.9, 0.1 + 0.15 * ((params["x"] - 2) ** 2 + (params["y"] + 2) ** 2))

    space = {"model": coa.Choice({name: {"x": PLANE["x"]} for name in "abc"} | {"fussy": PLANE})}
    winners = [coa.tune(loss, space, trials=60, seed=seed).best_params["model"] for seed in range(4)]
    assert winners == ["fussy"] * 4
