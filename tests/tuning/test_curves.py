"""Objectives that yield: pruning, its budget, and the same under jit."""

import math
import multiprocessing.pool
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import coa_jax as coa
from coa_jax.tuning.forecast import Forecaster
from coa_jax.tuning.staged import Staged
from tests.tuning.problems import CROSSING, EPOCHS, PLANE, bowl, crossing, tried


def records(result):
    return [(t.params, t.curve, t.pruned, t.error) for t in result.trials]


def steps(result):
    return sum(len(trial.curve) for trial in result.trials)


def test_poor_trials_are_stopped_and_clean_up_and_only_a_whole_one_is_the_best():
    yielded, closed = [], []

    def objective(params):
        try:
            for loss in crossing(params):
                yielded.append(loss)
                yield loss
        finally:
            closed.append(params)

    result = coa.tune(objective, CROSSING, trials=40, seed=0)
    assert closed == tried(result) and len(yielded) == steps(result) < 40 * EPOCHS * 0.6
    for trial in result.trials:
        whole = tuple(crossing(trial.params))
        assert trial.curve == whole[: len(trial.curve)] and trial.pruned == (trial.curve != whole)
        assert math.isnan(trial.value) if trial.pruned else trial.value == whole[-1]
    assert result.best_value == min(t.value for t in result.trials if not t.pruned)
    table = result.to_dataframe()
    assert table["value"].isna().equals(table["pruned"]) and table["steps"].sum() == len(yielded)
    assert len(result.plot_curves().lines) == 40 and result.plot() and result.plot_params()
    assert f"pruned: {table['pruned'].sum()}" in repr(result)
    plt.close("all")


def test_a_fast_start_does_not_win():
    """The rate that leads after three epochs is 1, and ends above 0.7. The best end is about 0.2."""
    ends = [coa.tune(crossing, CROSSING, max_steps=15 * EPOCHS, seed=seed).best_value for seed in range(5)]
    least = min(list(crossing({"rate": rate, "x": 0.3}))[-1] for rate in np.geomspace(1e-3, 1, 300))
    assert np.median(ends) < 1.02 * least


def test_a_curve_that_dips_and_is_stopped_is_not_the_best():
    def objective(params):
        yield from [-100 if params["x"] > 0 else 1, *[bowl(params) + 50 * (params["x"] > 0)] * 8]

    result = coa.tune(objective, PLANE, trials=24, seed=0)
    assert any(t.pruned and -100 in t.curve for t in result.trials) and result.best_params["x"] <= 0


def test_maximising_mirrors_minimising_and_workers_change_nothing():
    call = {"space": CROSSING, "max_steps": 250, "seed": 1}
    down = coa.tune(crossing, **call)
    up = coa.tune(lambda p: (-loss for loss in crossing(p)), direction="maximize", **call)
    assert tried(up) == tried(down) and up.best_value == -down.best_value
    with ThreadPoolExecutor(3) as threads, multiprocessing.pool.ThreadPool(2) as pool:
        for workers in (2, threads, pool.map):
            assert records(coa.tune(crossing, workers=workers, **call)) == records(down)


@given(st.integers(1, 120), st.booleans(), st.booleans(), st.sampled_from([0, 4]))
def test_the_yields_never_exceed_max_steps(max_steps, prune, asynchronous, variation):
    yielded = []

    def objective(params):
        for epoch in range(10 + round(variation * params["x"] / 5)):
            yielded.append(epoch)
            yield bowl(params) + 1 / (1 + epoch)

    with ThreadPoolExecutor(3) as threads:
        options = {"prune": prune, "asynchronous": asynchronous, "workers": threads}
        result = coa.tune(objective, PLANE, max_steps=max_steps, seed=0, **options)
    assert steps(result) == len(yielded) and "max_steps" in result.message
    # With varying lengths, the first that were seen may all agree by chance, and one more is asked for.
    assert max_steps - 15 < len(yielded) <= max_steps + bool(variation)
    assert result.success == (result.best_trial is not None) != ("No trial ran" in result.message)
    if not (prune or variation) and max_steps > 10:
        assert [len(trial.curve) for trial in result.trials] == [10] * (max_steps // 10)


def test_a_trial_that_returns_is_one_step():
    assert len(coa.tune(bowl, PLANE, max_steps=7).trials) == 7


def test_a_returned_value_and_the_last_evaluation_count():
    def objective(params):
        for loss in crossing(params):
            yield coa.Evaluation(loss, info={"loss": loss})
        return coa.Evaluation(1000 * loss, params["rate"] - 0.5, {"loss": "final"})

    result = coa.tune(objective, CROSSING, trials=30, seed=0)
    assert result.best_value == 1000 * result.best_trial.curve[-1] < 300
    assert {t.info["loss"] == (t.curve[-1] if t.pruned else "final") for t in result.trials} == {True}


def test_curves_that_go_wrong():
    def objective(params):
        if params["n"] == 0:
            return
        yield math.nan  # before the first validation
        yield 2.0
        yield math.inf if params["n"] == 1 else 1 / (params["n"] - 2)
        yield 1.0

    start = [{"n": n} for n in (3, 0, 1, 2)]
    whole, empty, diverged, raised = coa.tune(
        objective, {"n": coa.Int(0, 3)}, start=start, batch_size=1
    ).trials
    assert whole.value == 1 and "without yielding" in empty.error
    assert diverged.error == "the objective returned inf at step 3" and not diverged.pruned
    assert "ZeroDivisionError" in raised.error and len(raised.curve) == 2
    with pytest.raises(RuntimeError, match="one real number, not 'done'"):
        coa.tune(lambda p: iter([1, "done"]), PLANE)


@pytest.mark.parametrize("interrupt_at", [5, 190])
def test_a_resumed_search_is_the_unbroken_one(tmp_path, interrupt_at):
    def interrupted(count):
        def objective(params):
            for loss in crossing(params):
                if count and next(count, None) is None:
                    raise KeyboardInterrupt
                yield loss

        return objective

    call = {"space": CROSSING, "max_steps": 300, "seed": 2, "checkpoint": tmp_path / "t.coa"}
    assert not coa.tune(interrupted(iter(range(interrupt_at + EPOCHS))), **call).success
    resumed = coa.tune(interrupted(None), **call)
    assert records(resumed) == records(coa.tune(crossing, **call | {"checkpoint": None}))
    resumed.save(tmp_path / "result.coa")
    for name in ("t.coa", "result.coa"):
        assert coa.load(tmp_path / name).to_dataframe().equals(resumed.to_dataframe())
        assert records(coa.load(tmp_path / name)) == records(resumed)


@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
def test_a_forecast_sees_past_a_crossing(scale):
    epochs = np.arange(1, 31)
    fast, slow, best = (
        scale * (end + 2 * np.exp(-rate * epochs)) for end, rate in [(0.8, 1), (0.3, 0.15), (0.1, 0.5)]
    )
    assert fast[7] < slow[7]
    forecasts, errors = Forecaster.of([best], 8, 30)(np.array([fast[:8], slow[:8]]))
    assert forecasts[1] < forecasts[0] and (abs(forecasts - [fast[-1], slow[-1]]) < errors).all()
    assert errors[0] < 0.1 * scale  # it has levelled out


def descent(params):
    """State of several kinds: arrays that differ by trial, a shared key, and Python's own count."""
    weights, key = {"w": jnp.ones(3)}, jax.random.key(0)
    for epoch in range(18):
        key, draw = jax.random.split(key)
        pull = jnp.array([1.0, 2.0, 4.0]) * weights["w"] + params["x"] * jax.random.normal(draw, (3,))
        weights = {"w": weights["w"] - params["rate"] / (2 + epoch) * pull}
        loss = weights["w"] @ weights["w"]
        yield coa.Evaluation(loss, info={"first": weights["w"][0], "epoch": epoch, "kind": "plain"})


def test_under_jit_survivors_go_on_from_their_state(compilations, monkeypatch):
    traces, widths, advance = [], [], Staged.advance
    monkeypatch.setattr(Staged, "advance", lambda *args: widths.append(args[3]) or advance(*args))
    result = coa.tune(
        lambda p: traces.append(p) or descent(p), CROSSING, trials=27, batch_size=27, jit=True, seed=0
    )
    assert len(compilations) < 14  # a few kinds of step at a few widths, and not one for each epoch
    assert len(traces) == 1 and len(widths) == 18 and steps(result) <= sum(widths) < 0.7 * 27 * 18
    for trial in result.trials:
        alone = list(descent(trial.params))[: len(trial.curve)]
        assert trial.curve == pytest.approx([float(each.value) for each in alone], rel=1e-3, abs=1e-6)
        first = pytest.approx(float(alone[-1].info["first"]), abs=1e-4)
        assert trial.info == alone[-1].info | {"first": first} and trial.pruned == (len(alone) < 18)
    assert not result.best_trial.pruned


def test_under_jit_with_a_budget_shapes_and_a_returned_value():
    def objective(params):
        state = jnp.zeros(params["width"])
        for _ in range(6):
            state += params["x"]
            yield -state.sum()
        return state.sum()

    space = {"x": coa.Float(0, 1), "width": coa.Choice([1, 2])}
    result = coa.tune(objective, space, max_steps=60, prune=False, jit=True, seed=0)
    assert steps(result) == 60
    assert [t.value for t in result.trials] == pytest.approx([6 * p["x"] * p["width"] for p in tried(result)])
    with pytest.raises(RuntimeError, match="traced to its end"):
        coa.tune(lambda p: iter(int, 1), PLANE, jit=True)
