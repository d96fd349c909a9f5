"""The scripts import, and a second call does only what the first left undone."""

import importlib

import numpy as np
import pytest

from experiments import baselines, store
from experiments.quality import runs
from experiments.quality.entrants import Case
from tests.helpers import ROOT


def test_every_module_imports():
    for path in (ROOT / "experiments").rglob("*.py"):
        importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))


def test_the_quality_benchmark_resumes_after_the_last_finished_function(tmp_path):
    table, case, asked = runs.TABLE._replace(path=tmp_path / "runs.csv"), Case("bbob", 2, 10), []

    def entrant(case, numbers):
        for number in numbers:
            asked.append(number)
            if asked == [1, 2, 3]:
                raise KeyboardInterrupt
            yield number, [number, number / 2]

    with pytest.raises(KeyboardInterrupt):
        runs.fill(table, case, "peer", "numpy", entrant)
    assert runs.errors(store.read(table), case, "peer") is None
    runs.fill(table, case, "peer", "numpy", entrant)
    assert asked == [1, 2, 3, *range(3, 25)]
    assert runs.errors(store.read(table), case, "peer").tolist() == [[n, n / 2] for n in range(1, 25)]

    runs.fill(table, case, "other", "numpy", entrant)
    runs.discard(table, case, "peer")
    assert {key.method for key in store.read(table)} == {"other"}


def test_the_baselines_redo_only_our_runs_of_the_named_method(tmp_path, monkeypatch, capsys):
    errors, _ = baselines.tables_in(tmp_path)
    before = store.read(baselines.tables_in(store.RESULTS)[0])
    before = {key: cell for key, cell in before.items() if key.method in ("de", "cma-es")}
    store.write(errors, before)
    monkeypatch.setattr(baselines, "run_ours", lambda check, number: 1e12 + np.arange(check.runs))
    baselines.main(["--out", str(tmp_path), "--only", "de", "--redo", "de"])
    changed = [key for key, cell in store.read(errors).items() if cell != before[key]]
    assert [(key.method, key.source) for key in changed] == [("de", baselines.OURS)] * 29
    assert "| 30 and 15 | 0 | none | F1, F3, " in capsys.readouterr().out
