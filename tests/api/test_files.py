"""Saving a result, and opening any file without the call that made it."""

import json
import pickle
import zipfile
from collections import namedtuple
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import coa_jax as coa
from coa_jax.cli.main import main
from tests.helpers import BOX, assert_same_bits, bowl
from tests.releases import calls
from tests.releases.test_0_1_0 import ARCHIVE, CUT_SHORT, FIGURES, assert_figures, unpickle

FORMATS = Path(__file__).with_name("formats")
NAMED = {"width": (-5, 5), "fun": (-5, 5)}
CALL = {"max_evals": 300, "seed": 0, "jit": False}
Point = namedtuple("Point", "a b")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file.coa"


def hill(x):
    height = 7 - bowl([x["width"], x["fun"]])
    return coa.Evaluation(height, info={"height": height, "kind": "hill", "pair": np.array([1, 2])})


def assert_same(a, b):
    assert_same_bits(a, b)
    assert repr(a) == repr(b) and type(a.fun) is type(b.fun) and type(a.x) is type(b.x)
    for name in ("info", "converged", "direction", "method", "runs", "dtype"):
        np.testing.assert_equal(getattr(a, name), getattr(b, name))


@pytest.mark.parametrize("runs", [None, 3])
def test_a_saved_result_and_its_checkpoint_give_it_back(path, runs):
    result = coa.maximize(hill, NAMED, runs=runs, checkpoint=path, **CALL)
    assert_same(coa.load(path), result)
    with pytest.raises(ValueError, match="is a checkpoint"):
        result.save(path)
    for each in (result, result.best):
        each.save(saved := path.with_name("saved"))
        assert_same(coa.load(saved), each)
    with pytest.raises(ValueError, match="saved result"):
        coa.maximize(hill, NAMED, checkpoint=saved)


def test_a_compiled_checkpoint_gives_its_result(path):
    result = coa.minimize(bowl, BOX, runs=3, checkpoint=path, max_evals=900, target=0.01)
    assert_same(coa.load(path), result)


def test_a_running_search_is_read_past_its_lock(path, monkeypatch):
    monkeypatch.setattr("coa_jax.runtime.watch._SAVE_EVERY", 0)
    monkeypatch.setattr("coa_jax.runtime.watch._MOST_TIME_SAVING", 1e9)
    values, seen = [], []

    def fun(x):
        seen.append(coa.load(path))
        values.append(hill(x).value)
        return values[-1]

    coa.maximize(fun, NAMED, checkpoint=path, **CALL | {"max_evals": 70})
    assert [(each.nfev, each.status) for each in seen] == [(count, -1) for count in range(70)]
    assert [each.fun for each in seen[1:]] == np.maximum.accumulate(values)[:-1].tolist()
    assert np.isnan(seen[0].x["width"]) and "No evaluation" in repr(seen[0])
    assert len(seen[0].to_dataframe()) == 1 and seen[0].plot(Figure().subplots())


def test_the_users_classes_come_back_as_data(path):
    result = coa.minimize(lambda x: coa.Evaluation(bowl(x), info=[print]), Point((-5, 5), (-5, 5)), **CALL)
    result.save(path)
    loaded = pickle.loads(pickle.dumps(coa.load(path)))
    assert (loaded.x.a, loaded.x.b, loaded.info) == (*result.x, [repr(print)])


def test_the_tables_agree_with_the_result():
    result = coa.maximize(hill, NAMED, runs=3, **CALL)
    runs = result.to_dataframe()
    assert list(runs)[:3] == ["width", "x.fun", "fun"] and runs.index.name == "run"
    np.testing.assert_equal(
        runs[["x.fun", "fun", "info.height"]].to_numpy().T, [result.x["fun"], result.fun, result.fun]
    )
    one = result.run(1)
    assert one.to_dataframe().iloc[0]["width"] == runs.loc[1, "width"]
    history, members = (result.to_dataframe(name).query("run == 1") for name in ("history", "population"))
    np.testing.assert_equal(history[["nit", "nfev", "fun"]].to_numpy().T, np.array(one.history))
    np.testing.assert_equal(
        members[["width", "fun"]].to_numpy().T, [one.population["width"], one.population_energies]
    )
    assert list(unpickle("runs").to_dataframe("population")) == ["run", "rate", "shape[0]", "shape[1]", "fun"]
    assert list(unpickle("coa").to_dataframe())[:4] == ["x[0]", "x[1]", "x[2]", "fun"]
    with pytest.raises(ValueError, match="did you mean 'history'"):
        result.to_dataframe("histroy")


@pytest.mark.parametrize("constraints", [(), lambda x: x[0]])
def test_an_optimizers_file_needs_none_of_its_functions(path, constraints):
    optimizer = coa.Optimizer(BOX, max_evals=200, seed=0, constraints=constraints)
    optimizer.save(path)
    assert coa.load(path).nfev == 0
    while not optimizer.done:
        optimizer.tell(bowl(optimizer.ask().T))
    optimizer.save(path)
    assert_same_bits(coa.load(path), optimizer.result)


def test_a_tuning_comes_back_from_either_file(path):
    seen = []
    space = calls.SPACE | {"step": coa.Float(0, 1, step=0.5), "what": coa.Choice([None, (1, 2), "a"])}

    def loss(params):
        seen.append(coa.load(path))
        return calls.loss(params)

    result = coa.tune(loss, space, trials=8, seed=0, direction="maximize", checkpoint=path)
    assert list(map(calls.trials, seen)) == [calls.trials(result)[:count] for count in range(8)]
    assert "running" in seen[-1].message
    result.save(saved := path.with_name("saved"))
    for loaded in map(coa.load, (path, saved)):
        assert repr(loaded) == repr(result) and loaded.success
        assert loaded.to_dataframe().equals(result.to_dataframe())


@pytest.mark.parametrize("name", [*calls.BETWEEN_GENERATIONS, "first-batch", "mid-batch", "mid-batch-runs"])
def test_a_checkpoint_of_0_1_0_gives_what_that_release_reported(path, name):
    path.write_bytes((ARCHIVE / f"{name}.coa").read_bytes())
    expected = FIGURES[name]["saved"]
    if name in calls.WITHIN_A_BATCH or name in CUT_SHORT:  # the population is that of the last whole batch
        expected = {key: value for key, value in expected.items() if not key.startswith("population")}
    assert_figures(result := coa.load(path), expected)
    assert "running" in repr(result)


def test_a_tuning_of_0_1_0_has_indices_for_options(path):
    path.write_bytes((ARCHIVE / "tune.coa").read_bytes())
    expected = [[n, p | {"kind": ["plain", "shifted"].index(p["kind"])}, v] for n, p, v in FIGURES["tune"]]
    assert calls.trials(result := coa.load(path)) == expected
    assert len(result.to_dataframe()) == 16 and result.plot_params()


def test_format_version_1_of_a_result_still_loads():
    """Never regenerate these files."""
    result, tuned = (coa.load(FORMATS / f"v1-{name}.coa") for name in ("result", "tuning-result"))
    assert (result.runs, result.seed, result.direction, list(result.x)) == (
        3,
        0,
        "maximize",
        ["width", "fun"],
    )
    np.testing.assert_equal(
        [result.fun, result.info["height"], result.history.fun[:, -1]], [hill(result.x).value] * 3
    )
    assert len(tuned.trials) == 8 and tuned.best_value == calls.loss(tuned.best_params)


def test_a_foreign_damaged_or_newer_file_is_refused(path):
    with zipfile.ZipFile(FORMATS / "v1-result.coa") as archive:
        header = json.loads(archive.read("header.json"))
    for change, message in [
        ({}, "damaged"),
        ({"version": 2}, "newer"),
        ({"format": "other"}, "not a file of"),
    ]:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("header.json", json.dumps(header | change))
        with pytest.raises(ValueError, match=f"cannot load .*{message}"):
            coa.load(path)
    path.write_bytes(pickle.dumps(header))
    with pytest.raises(ValueError, match="not a checkpoint or a result"):
        coa.load(path)
    with pytest.raises(ValueError, match="folder"):
        coa.load(path.parent)


@pytest.mark.parametrize(("name", "key"), [("result", "best"), ("tuning-result", "best_value")])
def test_coa_show_prints_and_plots(tmp_path, capsys, name, key):
    result = coa.load(file := str(FORMATS / f"v1-{name}.coa"))
    assert main(["show", file, "--plot", str(tmp_path / "plot.svg")]) == 0
    assert capsys.readouterr().out == f"{result}\n" and "<svg" in (tmp_path / "plot.svg").read_text()
    assert main(["show", file, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[key] == (
        result.fun.max() if key == "best" else result.best_value
    )
    assert main(["show", str(tmp_path / "missing")]) == 2 and "missing" in capsys.readouterr().err


def test_coa_run_maximises_and_coa_show_agrees(path, capsys):
    words = f"run sphere --dim 2 --runs 3 --max-evals 300 --no-jit --maximize --json --checkpoint {path}"
    assert main(words.split()) == 0
    ran = json.loads(capsys.readouterr().out)
    assert ran["best"] == max(ran["fun"]) > 40 and ran["worst"] == min(ran["fun"]) and ran["optimum"] is None
    assert main(["show", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out).items() <= ran.items()


@pytest.mark.parametrize("runs", [None, 3])
@pytest.mark.parametrize("form", [dict, lambda bounds: list(bounds.values())])
def test_whole_numbers_and_options_keep_their_types(path, capsys, runs, form):
    def cost(x):
        n, kind = x.values() if isinstance(x, dict) else x
        return abs(n - 3) + (kind != (1, 2))

    bounds = form({"n": coa.Int(1, 9), "kind": coa.Choice(["a", (1, 2), None])})
    result = coa.minimize(cost, bounds, runs=runs, checkpoint=path, **CALL)
    assert repr(loaded := coa.load(path)) == repr(result) and "(1, 2)" in repr(result)
    for table in ("runs", "population"):
        assert loaded.to_dataframe(table).equals(result.to_dataframe(table))
    assert loaded.to_dataframe().iloc[0, :3].tolist() == [3, (1, 2), 0]
    assert main(["show", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["best_x"] == form({"n": 3, "kind": [1, 2]})
