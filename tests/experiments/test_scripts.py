"""The scripts import, and a second call does only what the first left undone."""

import importlib

import numpy as np
import pytest

from coa_jax.study.rivals import Meter
from experiments import studies
from experiments.baselines import compare as baselines
from experiments.quality import compare as quality
from tests.helpers import ROOT

COMPARISONS = [baselines.RUNS, quality.RUNS]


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


def test_every_rival_of_the_comparisons_spends_its_budget():
    pytest.importorskip("minionpy")
    recipes = {
        label: recipe
        for comparison in COMPARISONS
        for study in comparison.studies.values()
        for label, recipe in study.methods.items()
        if recipe.source
    }
    assert len(recipes) >= 4
    for label, recipe in recipes.items():
        meter = Meter(lambda points: np.sin(points).sum(axis=1), bounds := [(-9, 9)] * 4, 200)
        recipe.make().run(meter, bounds, 200, 1)
        assert meter.spent > 190 and meter.steps.values[-1] < -2, label


@pytest.mark.parametrize("comparison", COMPARISONS)
def test_the_table_of_a_comparison_has_just_the_cells_of_its_studies(comparison):
    cells = [cell for study in comparison.studies.values() for cell in study.design.cells()]
    assert sorted(map(studies.Key.of, cells)) == sorted(comparison.errors)
