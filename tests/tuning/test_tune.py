import itertools
import math
import os
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import coa_jax as coa
from coa_jax import Choice, Float, Int
from tests.tuning.problems import MIXED, PLANE, bowl, fragile, mixed, tried


def test_it_finds_a_conditional_optimum():
    results = [coa.tune(mixed, MIXED, trials=80, seed=seed) for seed in range(5)]
    # Of 80 random settings, the median best is about 0.5.
    assert np.median([result.best_value for result in results]) < 0.01
    for result in results:
        assert result.success and len(result.trials) == 80
        assert result.best_value == mixed(result.best_params) == min(map(mixed, tried(result)))


def test_the_objective_gets_plain_values_and_only_those_that_exist():
    seen = []
    result = coa.tune(lambda p: (seen.append(dict(p)), mixed(p), p.clear())[1], MIXED, trials=30, seed=0)
    assert seen == tried(result)
    extra = {"sgd": {"momentum": float}, "adam": {}, "lion": {"warm": bool}}
    for params in seen:
        types = {"rate": float, "depth": int, "solver": str} | extra[params["solver"]]
        assert {name: type(value) for name, value in params.items()} == types


def test_maximising_mirrors_minimising():
    down = coa.tune(mixed, MIXED, trials=30, seed=1)
    up = coa.tune(lambda p: -mixed(p), MIXED, trials=30, seed=1, direction="maximize")
    assert tried(up) == tried(down) and up.best_value == -down.best_value


def test_the_recorded_seed_repeats_a_search_and_another_does_not():
    first = coa.tune(bowl, PLANE, trials=20)
    assert coa.tune(bowl, PLANE, trials=20, seed=first.seed).trials == first.trials
    assert coa.tune(bowl, PLANE, trials=20, seed=first.seed + 1).trials != first.trials


@pytest.mark.parametrize(
    "distort", [lambda v: 1e-200 * v, lambda v: 1e300 * v, lambda v: 1e6 + v, lambda v: math.exp(8 * v)]
)
def test_the_scale_of_the_values_does_not_matter(distort):
    assert bowl(coa.tune(lambda p: distort(bowl(p)), PLANE, trials=50, seed=0).best_params) < 0.01


@pytest.mark.parametrize("objective", [lambda p: 1, lambda p: p["n"] + p.get("m", 0)], ids=["flat", "slope"])
def test_a_finite_space_is_tried_once_and_in_full(objective):
    space = {"n": Int(1, 7), "c": Choice({"a": {}, "b": {"m": Float(0, 0.3, step=0.1)}}), "k": Choice([None])}
    result = coa.tune(objective, space, trials=50, seed=0, start={"n": 1, "c": "a"})
    expected = itertools.product(range(1, 8), [-1, 0, 0.1, 0.2, 0.3])
    assert sorted((p["n"], p.get("m", -1)) for p in tried(result)) == list(expected)
    assert result.success and "Every setting" in result.message


def test_a_space_of_one_setting():
    assert tried(coa.tune(lambda p: 0, {"x": Float(2, 2)}, trials=5)) == [{"x": 2.0}]


def test_an_optimum_in_a_corner_is_reached_once():
    corners = [
        tuple(p.values()) for p in tried(coa.tune(lambda p: p["x"] + p["y"], PLANE, trials=60, seed=0))
    ]
    assert (-5, -5) in corners and len(set(corners)) == 60


def test_more_trials_than_the_model_holds():
    result = coa.tune(fragile, MIXED, trials=400, seed=0, batch_size=50)
    assert len(set(map(str, tried(result)))) == 400 and result.best_value < 0.01


def test_known_settings_come_first_and_their_gaps_are_filled():
    known = {"rate": 0.001, "depth": 7, "solver": "sgd", "momentum": 0.8}
    result = coa.tune(mixed, MIXED, trials=10, seed=0, start=[known, {"solver": "lion"}], batch_size=1)
    assert result.best_trial.number == 0 and result.best_params == known
    assert set(result.trials[1].params) == {"rate", "depth", "solver", "warm"}


@pytest.mark.parametrize("batch_size", [1, 4])
@pytest.mark.parametrize(
    ("space", "start"),
    [(PLANE, {"x": 1.0, "y": 2.0}), ({"n": Int(0, 1)}, {"n": 1}), (PLANE | {"c": Choice([3])}, {"x": 0.0})],
    ids=["continuous", "finite", "partial"],
)
def test_a_repeated_start_is_run_each_time(space, start, batch_size):
    result = coa.tune(lambda p: sum(p.values()), space, trials=20, start=[start] * 3, batch_size=batch_size)
    assert all(start.items() <= params.items() for params in tried(result)[:3])
    assert tried(result)[0] not in tried(result)[3:] and len(result.trials) > 3


@pytest.mark.parametrize(
    "wrap",
    [float, np.float32, lambda v: (1, float(v)), lambda v: {"fill": [float(v)]}, lambda v: np.array([1, v])],
)
def test_a_start_may_name_an_option_with_nan(wrap):
    space = {"a": Choice([wrap(0.0), wrap(np.float64("nan")), None])}
    result = coa.tune(lambda p: 0, space, trials=1, start={"a": wrap(np.float64("nan"))})
    assert tried(result)[0]["a"] is space["a"].options[1]
    with pytest.raises(ValueError, match="not one of"):
        coa.tune(pytest.fail, {"a": Choice([wrap(0.0)])}, start={"a": wrap(math.nan)})


def test_failures_are_recorded_and_avoided():
    def objective(params):
        if params["x"] > 1.5:
            raise OverflowError("diverged")
        return math.nan if params["y"] < -1 else bowl(params)

    result = coa.tune(objective, PLANE, trials=80, seed=0)
    for trial in result.trials:
        x, y = trial.params.values()
        error = "OverflowError: diverged" if x > 1.5 else "the objective returned nan" if y < -1 else None
        assert trial.error == error and math.isnan(trial.value) == (error is not None)
        assert ("in objective" in (trial.traceback or "")) == (x > 1.5)
    assert result.success and result.best_value < 0.01
    assert sum(trial.error is not None for trial in result.trials) < 36  # 49 would fail by chance
    assert "failed" in repr(result)


@pytest.mark.parametrize(
    ("objective", "why"),
    [
        (lambda p: p["typo"], "KeyError: 'typo'"),
        (lambda p: None, "one real number, not None"),
        (lambda p: np.ma.masked, "returned nan"),
        (lambda p: sys.exit(2), "SystemExit: 2"),
        (lambda p: -math.inf, "returned -inf"),
    ],
)
@pytest.mark.parametrize("trials", [3, 100])
def test_it_stops_and_says_why_if_all_first_trials_fail(objective, why, trials):
    with pytest.raises(RuntimeError, match=why) as caught:
        coa.tune(objective, PLANE, trials=trials)
    partial = caught.value.partial_result
    assert len(partial.trials) == min(trials, 12) and not partial.success and partial.best_params is None


@pytest.mark.parametrize("wrap", [int, np.float32, jnp.asarray, lambda v: np.array([v])])
def test_any_kind_of_number_may_be_returned(wrap):
    value = coa.tune(lambda p: wrap(3), PLANE, trials=1).best_value
    assert value == 3 and type(value) is float


def test_workers_do_not_change_the_result():
    def records(workers):
        result = coa.tune(fragile, MIXED, trials=24, seed=0, workers=workers)
        return [(trial.params, trial.error or trial.value) for trial in result.trials]

    with ThreadPoolExecutor(4) as threads:
        assert records(1) == records(2) == records(threads)


def test_a_generation_has_a_trial_for_every_worker():
    sizes = []
    with ThreadPoolExecutor(7) as threads:
        coa.tune(
            bowl, PLANE, trials=20, workers=threads, callback=lambda so_far: sizes.append(len(so_far.trials))
        )
    assert sizes == [7, 14, 20]


def test_a_trial_that_kills_its_process_fails_alone():
    result = coa.tune(lambda p: p["n"] or os._exit(1), {"n": Int(0, 5)}, workers=2, seed=0, start={"n": 0})
    assert "process died" in result.trials[0].error
    assert sorted(trial.value for trial in result.trials[1:]) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("output", [(0.5, 1), "0.5", np.ones(2), {"loss": 1}])
@pytest.mark.parametrize("jit", [False, True])
def test_an_output_that_is_no_number_is_an_error_after_the_first_trial(output, jit):
    with pytest.raises(RuntimeError, match="one real number") as caught:
        coa.tune(lambda p: output, PLANE, jit=jit)
    assert len(caught.value.partial_result.trials) == 1


def test_early_stops_keep_the_trials():
    assert len(coa.tune(bowl, PLANE, callback=lambda so_far: len(so_far.trials) >= 8).trials) == 8
    timed = coa.tune(bowl, PLANE, max_time=0)
    assert len(timed.trials) == 1 and timed.success and "time limit" in timed.message
    with pytest.raises(ZeroDivisionError) as caught:
        coa.tune(bowl, PLANE, callback=lambda _: 1 / 0)
    assert len(caught.value.partial_result.trials) == 4


def test_progress(capsys):
    result = coa.tune(fragile, MIXED, trials=12, seed=0, progress=True)
    shown = capsys.readouterr().err
    assert "12/12" in shown and f"best {result.best_value:.8g}" in shown and "failed" in shown


def test_the_table_and_the_plots_show_every_trial():
    result = coa.tune(fragile, MIXED | {"value": Choice([None, len])}, trials=20, seed=0)
    result = pickle.loads(pickle.dumps(result))
    table = result.to_dataframe()
    assert list(table) == [
        "rate",
        "depth",
        "solver",
        "momentum",
        "warm",
        "param_value",
        "value",
        "seconds",
        "error",
    ]
    assert table["value"].idxmin() == result.best_trial.number
    assert table["momentum"].notna().equals(table["solver"] == "sgd")
    assert table["error"].notna().equals(table["depth"] > 9)

    ax, figure = result.plot(), result.plot_params()
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), table["value"].cummin().ffill())
    assert [each.get_xlabel() for each in figure.axes[:3]] == ["rate", "depth", "solver"]
    assert figure.axes[0].get_xscale() == "log"
    figure.canvas.draw()
    plt.close("all")


@pytest.mark.parametrize(
    ("parameter", "dtype", "absent"),
    [
        (Int(2**52 - 2, 2**52), "Int64", "<NA>"),
        (Choice([1, 2**62 + 1]), "Int64", "<NA>"),
        (Choice([1, 2**70]), "object", "nan"),
        (Choice([None, 3]), "object", "nan"),
        (Choice([None, "l2"]), "object", "nan"),
        (Choice([1, 1.0, 0.5, True]), "object", "nan"),
        (Choice([(1, 2), (3, 4)]), "object", "nan"),
        (Choice([math.nan, 0.0]), "object", "<NA>"),
        (Float(0, 1, step=0.5), "float64", "nan"),
    ],
)
def test_the_table_keeps_each_value_and_tells_it_from_an_absent_one(parameter, dtype, absent):
    def shown(result):
        column = result.to_dataframe()["p"]
        assert list(map(repr, column.tolist())) == [
            repr(p["p"]) if "p" in p else absent for p in tried(result)
        ]
        return column

    assert shown(coa.tune(lambda p: 0, {"c": Choice({"a": {}, "b": {"p": parameter}})})).dtype == dtype
    shown(coa.tune(lambda p: 0, {"p": parameter}))


def test_a_name_under_several_options_gets_a_panel_for_each():
    kernel = Choice({"rbf": {"C": Int(1, 3)}, "poly": {"C": Choice([None, math.nan])}})
    space = {"model": Choice({"linear": {"C": Float(0.01, 100, log=True)}, "svm": {"kernel": kernel}})}
    result = coa.tune(lambda p: len(p), space, trials=20, seed=0)
    panels = {ax.get_xlabel(): ax for ax in result.plot_params().axes}
    for title, kernel, scale in [
        ("C (model=linear)", None, "log"),
        ("C (model=svm, kernel=rbf)", "rbf", "linear"),
    ]:
        drawn = np.ma.compress_rows(panels[title].collections[0].get_offsets())[:, 0]
        assert drawn.tolist() == [p["C"] for p in tried(result) if p.get("kernel") == kernel]
        assert panels[title].get_xscale() == scale
    ticks = panels["C (model=svm, kernel=poly)"].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["None", "nan"]
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trials": 0}, "trials must be at least 1"),
        ({"n_trials": 5}, "did you mean 'trials'"),
        ({"direction": "maximise"}, "did you mean 'maximize'"),
        ({"batch_size": 0}, "batch_size"),
        ({"callback": 3}, "callback must be a function"),
        ({"jit": True, "workers": 2}, "cannot be combined"),
        ({"start": {"rat": 0.1}}, "did you mean 'rate'"),
        ({"start": {"rate": 2}}, "at most 1"),
        ({"start": {"depth": 2.5}}, "not one of the values"),
        ({"start": {"solver": "newton"}}, "not one of"),
        ({"start": {"solver": "adam", "momentum": 0.5}}, "without the option"),
        ({"start": [0.1]}, "must be a dict"),
        ({"start": [{}, {}], "trials": 1}, "trials is only 1"),
    ],
)
def test_bad_options_are_refused_before_any_trial(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        coa.tune(pytest.fail, MIXED, **options)
