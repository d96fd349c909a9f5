"""The tuning benchmark's tasks, and its resuming."""

import warnings

import numpy as np
import pytest

import coa_jax as coa
from experiments import store
from experiments.tuning import benchmark, curves, fronts, pruning, runner, tables, uneven
from experiments.tuning.models import MODELS
from experiments.tuning.pipelines import PIPELINES


def test_the_tables_hold_the_models_own_losses():
    assert {key.model for key in store.read(tables.TABLE)} == {*MODELS, *PIPELINES}
    for name, (loss, space, count) in (MODELS | PIPELINES).items():
        *_, (options, ranges) = tables._branches(space)
        params = options | {key: tables._levels(parameter, count)[1] for key, parameter in ranges.items()}
        with warnings.catch_warnings(action="ignore"):
            assert tables.tabulated(name, loss, space, count)(params) == pytest.approx(loss(params), rel=0.03)


def test_the_recorded_curves_are_the_models_own_and_some_cross():
    for name, (curve, space, count) in curves.MODELS.items():
        *_, (options, ranges) = tables._branches(space)
        params = options | {key: tables._levels(parameter, count)[1] for key, parameter in ranges.items()}
        with warnings.catch_warnings(action="ignore"):
            assert curves.make(name, 0)[1](params) == pytest.approx(curve(params), rel=0.03)
    stored = store.read(curves.TABLE)
    grids = [np.reshape(nodes, (-1, curves.EPOCHS)) for nodes in stored.values()]
    assert sum(grid[:, 2].argmin() != grid[:, -1].argmin() for grid in grids) > len(grids) / 2


@pytest.mark.parametrize(
    ("module", "tuner", "task"),
    [
        (pruning, "TPE, Hyperband", "exponential"),
        (fronts, "NSGA-II", "concave"),
        (uneven, "asynchronous", "cliff"),
    ],
)
def test_each_benchmark_of_training_stores_its_run(tmp_path, module, tuner, task):
    table = module.TABLE._replace(path=tmp_path / "runs.csv")
    runner.main("", table, module.run, [tuner], [task], seeds=1, arguments=[])
    ((key, [run]),) = store.read(table).items()
    assert key in store.read(module.TABLE) and 0 < run[0] < 10


def test_a_new_model_is_tabulated_once(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "TABLE", tables.TABLE._replace(path=tmp_path / "grids.csv"))
    space = {"x": coa.Float(0, 2), "y": coa.Float(0, 2)}
    first = tables.tabulated("slope", lambda params: np.exp(params["x"] + 3 * params["y"]), space, 3)
    assert first({"x": 0.5, "y": 1.5}) == pytest.approx(np.exp(5))
    assert tables.tabulated("slope", None, space, 3)({"x": 2, "y": 0}) == pytest.approx(np.exp(2))


def test_a_second_call_runs_only_what_is_missing(tmp_path):
    table = benchmark.TABLE._replace(path=tmp_path / "runs.csv")
    store.write(table, {benchmark.Key("Random", "cliff", 0, 50): [benchmark.Run(-1.0)]})
    benchmark.main(
        f"--tuners Random coa.tune --tasks cliff --seeds 1 --budgets 50 --out {table.path}".split()
    )
    losses = {key.tuner: run.loss for key, [run] in store.read(table).items()}
    assert losses["Random"] == -1.0 and 0 < losses["coa.tune"] < np.inf
