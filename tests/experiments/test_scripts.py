"""The scripts import, and a second call does only what the first left undone."""

import importlib

import numpy as np
import pytest

from coa_jax.study import imported
from coa_jax.study.rivals import Meter
from experiments import store, studies
from experiments.auto import compare as auto
from experiments.baselines import compare as baselines
from experiments.quality import compare as quality
from tests.helpers import ROOT

COMPARISONS = [baselines.RUNS, quality.RUNS, *auto.SUITES.values()]


def test_every_module_imports():
    for path in (ROOT / "experiments").rglob("*.py"):
        importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))


def test_a_comparison_runs_only_the_cells_that_its_table_lacks(tmp_path, capsys):
    (tmp_path / "r.py").write_text("def at(fun, bounds, max_evals, seed, x):\n    fun([x, 0])\n")
    text = 'methods = [{ name = "r.py:at", label = "a", x = 1 }, { name = "r.py:at", label = "b", x = 2 }]\n'
    text += 'problems = ["sphere"]\ndims = [2]\nruns = 2\nmax_evals = 10'

    def errors_after(text, *arguments):
        (tmp_path / "study.toml").write_text(text)
        comparison = studies.Comparison(tmp_path, tmp_path / "runs.csv.gz")
        comparison.complete(studies.parser("").parse_args(arguments))
        return {key.method: errors.tolist() for key, errors in comparison.errors.items()}

    assert errors_after(text, "--only", "sphere-d2-b5-a") == {"a": [1, 1]}
    text = text.replace("x = 1", "x = 3")
    assert errors_after(text) == {"a": [1, 1], "b": [4, 4]}
    assert errors_after(text.replace("x = 2", "x = 0"), "--redo", "*-a") == {"a": [9, 9], "b": [4, 4]}


def test_a_table_has_the_evaluations_and_the_library_and_a_study_imports_it(tmp_path):
    code = "import scipy\ndef brief(fun, *_):\n    import numpy\n    fun(numpy.ones((3, 2)))\n"
    (tmp_path / "r.py").write_text(code)
    (tmp_path / "s.toml").write_text('methods = ["r.py:brief"]\nproblems = ["sphere"]\ndims = [2]\nruns = 1')
    comparison = studies.Comparison(tmp_path, tmp_path / "runs.csv", row=studies.CountedRun)
    comparison.complete(studies.parser("").parse_args([]))
    assert list(store.read(comparison.table).values()) == [[(0, 2, 3, f"numpy {np.__version__}")]]
    record = imported.read(comparison.table.path, comparison.studies["s"].design).methods["brief"][
        "sphere", 2
    ]
    assert (record.fun[0], record.history_nfev[0, -1]) == (2, 3)


def test_every_rival_of_the_comparisons_spends_its_budget():
    pytest.importorskip("minionpy")
    recipes = {
        (recipe.name, str(recipe.settings)): recipe
        for comparison in COMPARISONS
        for study in comparison.studies.values()
        for recipe in study.methods.values()
        # The first needs an environment of its own, and the second takes seconds to compile.
        if recipe.source and recipe.name not in ("ngopt", "our_default_de")
    }
    assert len(recipes) >= 19
    for which, recipe in recipes.items():
        meter = Meter(lambda points: np.sin(points).sum(axis=1), bounds := [(-9, 9)] * 4, 200)
        recipe.make().run(meter, bounds, 200, 1)
        assert meter.spent > 190 and meter.steps.values[-1] < -2, which


@pytest.mark.parametrize("comparison", COMPARISONS)
def test_the_table_of_a_comparison_has_just_the_cells_of_its_studies(comparison):
    keys = [studies.Key.of(cell) for study in comparison.studies.values() for cell in study.design.cells()]
    assert len(set(keys)) == len(keys)
    # NGOpt has run only part of its cells, as its page says.
    assert {key for key in keys if key.method != "ngopt"} <= set(comparison.errors) <= set(keys)
