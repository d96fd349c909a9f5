"""What version 0.1.0 wrote still opens, and what its docs import is still there.

Its other files are tested beside their readers: see the `formats` folders in api, study and tuning.
"""

import json
import pickle
import pkgutil
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from matplotlib.figure import Figure

import coa_jax as coa
from tests.helpers import python
from tests.releases import calls

ARCHIVE = zipfile.Path(Path(__file__).with_name("0.1.0.zip"))
FIGURES = json.loads((ARCHIVE / "figures.json").read_text())

# These fit a model or come within rounding of the optimum, so another CPU may lead them to other points.
CHAOTIC = {"coa-surrogate", "compiled-polish", "mid-polish"}
# In 0.1.0, the last population of COA+ holds the rows of a batch that the budget left unevaluated.
CUT_SHORT = {"coa-plus", "constraints"}


@pytest.fixture
def stored(tmp_path):
    def unpack(name):
        (path := tmp_path / f"{name}.coa").write_bytes((ARCHIVE / path.name).read_bytes())
        return path

    return unpack


def unpickle(name):
    return pickle.loads((ARCHIVE / f"{name}.pickle").read_bytes())


def by_value(figures):
    """In 0.1.0, most methods list their members in no order, and the best point may be missing."""
    if "population" not in figures:
        return figures
    points, values = (np.array(figures[name]) for name in ("population", "population_energies"))
    order = np.argsort(values, kind="stable")
    points, values = np.take_along_axis(points, order[..., None], -2), np.take_along_axis(values, order, -1)
    for run in np.ndindex(values.shape[:-1]):
        if (fun := np.array(figures["fun"])[run]) < values[run][0] and not np.any(figures["maxcv"]):
            last = np.isfinite(values[run]).sum()
            points[run][:last] = np.vstack([np.array(figures["x"])[run], points[run][: last - 1]])
            values[run][:last] = [fun, *values[run][: last - 1]]
    return figures | {"population": points, "population_energies": values}


def assert_figures(result, expected, tolerance=0):
    found, expected = by_value(calls.figures(result)), by_value(expected)
    for name, value in expected.items():
        allowed = tolerance if np.asarray(value).dtype.kind == "f" else 0
        np.testing.assert_allclose(found[name], value, rtol=allowed, atol=allowed, err_msg=name)


def assert_ends_as_it_did(result, name):
    """The rest of a search is short, so rounding stays small, while a lost part of the state does not."""
    saved, end = FIGURES[name]["saved"], FIGURES[name]["end"]
    if name in CUT_SHORT:
        end = {key: value for key, value in end.items() if not key.startswith("population")}
    assert result.success
    np.testing.assert_array_equal(result.nfev, end["nfev"])
    if name in CHAOTIC:
        assert result.fun == pytest.approx(calls.valley(result.x)) and result.fun <= saved["fun"]
    else:
        assert_figures(result, end, tolerance=1e-3)


def assert_opens_whole(path, call, name):
    # The first call must be the search's own, and not a check of the stored values.
    with mock.patch("coa_jax.api.resuming._check_stored_values"), pytest.raises(calls.Crash) as crash:
        coa.minimize(calls.crashing_after(0, []), jit=False, checkpoint=path, **call)
    assert_figures(crash.value.partial_result, FIGURES[name]["saved"])


@pytest.mark.parametrize("name", calls.BETWEEN_GENERATIONS)
def test_a_checkpoint_resumes_in_both_loops(stored, name):
    call = calls.BETWEEN_GENERATIONS[name]
    assert_opens_whole(stored(name), call, name)
    for jit in (False, True):
        assert_ends_as_it_did(coa.minimize(calls.valley, jit=jit, checkpoint=stored(name), **call), name)


@pytest.mark.parametrize("name", calls.WITHIN_A_BATCH)
def test_a_checkpoint_from_within_a_batch_keeps_its_evaluations(stored, name):
    (count, call), seen = calls.WITHIN_A_BATCH[name], []
    assert_opens_whole(stored(name), call, name)
    result = coa.minimize(calls.crashing_after(None, seen), jit=False, checkpoint=stored(name), **call)
    if name == "mid-polish":  # it goes on from its last whole gradient
        count = FIGURES[name]["saved"]["nfev"]
    assert count + len(seen) == np.sum(result.nfev)
    assert_ends_as_it_did(result, name)


def test_a_checkpoint_from_the_compiled_polish_resumes(stored):
    name = "compiled-polish"
    result = coa.minimize(calls.valley, jit=True, checkpoint=stored(name), **calls.COMPILED_POLISH)
    assert_ends_as_it_did(result, name)


def test_an_optimizer_loads_between_ask_and_tell(stored):
    optimizer = coa.Optimizer.load(stored("optimizer"))
    assert_figures(optimizer.result, FIGURES["optimizer"]["saved"])
    assert_ends_as_it_did(calls.finish(optimizer), "optimizer")


def test_a_tuning_checkpoint_is_extended(stored):
    result = coa.tune(calls.loss, calls.SPACE, trials=20, checkpoint=stored("tune"))
    assert (result.seed, len(result.trials)) == (7, 20)
    assert calls.trials(result)[:16] == FIGURES["tune"]


@pytest.mark.parametrize("name", ["coa", "runs"])
def test_a_pickled_result_loads(name):
    result, end = unpickle(name), FIGURES[name]["end"]
    assert isinstance(result, coa.Result)
    assert_figures(result, end)
    assert_figures(pickle.loads(pickle.dumps(result)), end)
    assert result.success and result.best.fun == np.min(end["fun"])
    assert result.message in repr(result)
    assert result.plot(Figure().subplots()).lines


def test_a_pickled_tuning_result_loads():
    result = unpickle("tune")
    assert isinstance(result, type(coa.tune(calls.loss, calls.SPACE, trials=1, start={"n": 1})))
    assert calls.trials(result) == FIGURES["tune"]
    assert result.best_value == calls.loss(result.best_params) == result.to_dataframe()["value"].min()
    assert result.message in repr(result)
    assert {"x", "n", "kind", "shift"} <= {axes.get_xlabel() for axes in result.plot_params().axes}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_pickled_search_of_scikit_learn_loads():
    search, expected = unpickle("search-cv"), FIGURES["search-cv"]
    assert (search.cv_results_["params"], search.best_params_) == (expected["params"], expected["best"])
    assert search.param_distributions["alpha"] == coa.Float(1e-3, 10, log=True)
    assert search.predict([[1, 1]]) == pytest.approx(6, abs=0.1)


def test_the_imports_in_its_docs_work_in_a_new_process():
    code = """
        from coa_jax.methods import indexing, operators, ordering, settings
        from coa_jax.methods.protocol import Batch, Method, Population
        from coa_jax.optuna import COASampler
        from coa_jax.sklearn import COASearchCV
        from coa_jax import study

        used = [indexing.choose, operators.uniform_points, ordering.better, study.load]
        print(all(map(callable, [*used, settings.number, settings.size, settings.switch])))
    """
    assert python(code) == "True\n"


def test_its_public_names_remain():
    names = "COA COAPlus Choice Float Int Optimizer Result init minimize scipy_method solve step tune"
    functions = "ackley cec2017 griewank rastrigin rosenbrock sphere"
    for name in [*names.split(), *(f"benchmarks.{function}" for function in functions.split())]:
        assert callable(pkgutil.resolve_name(f"coa_jax:{name}")), name
    assert set(calls.METHODS) <= coa.METHODS.keys()
