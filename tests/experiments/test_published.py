"""The docs quote the stored results, and the library still gives them."""

import numpy as np
import pytest

from coa_jax.study import runner
from experiments import compare_with_paper, paper_runs, store, studies
from experiments.auto import report as auto_report
from experiments.baselines import compare as baselines
from experiments.noise import report as noise_report
from experiments.pareto import speed as pareto_speed
from experiments.quality import compare as quality
from experiments.tuning import benchmark, report, training_report
from tests.helpers import ROOT


def pareto_speed_tables():
    return [pareto_speed.table(store.read_json(pareto_speed.PATH))]


def paper_tables():
    return compare_with_paper.tables(compare_with_paper.Cells(store.read(paper_runs.TABLE))).values()


def baseline_tables():
    return [baselines.summary()]


def tuning_tables():
    stored = store.read(benchmark.TABLE)
    return [make(stored) for make in report.TABLES] + [make() for make in training_report.TABLES]


@pytest.mark.parametrize(
    "make",
    [
        paper_tables,
        pytest.param(auto_report.tables, id="auto"),
        pytest.param(noise_report.tables, id="noise"),
        pareto_speed_tables,
        pytest.param(quality.tables, id="quality"),
        baseline_tables,
        tuning_tables,
    ],
)
def test_the_docs_quote_the_tables_of_the_stored_results(make):
    pages = [path.read_text(encoding="utf-8") for path in (ROOT / "docs").rglob("*.md")]
    for table in make():
        _, _, rows = table.split("\n", 2)
        assert any(rows in page for page in pages), table


def test_the_verdicts_against_other_libraries_follow_from_the_stored_errors():
    verdicts = store.read(baselines.VERDICTS)
    assert baselines.judge({}) == {
        key: verdicts[key] for key in verdicts if key.source != baselines.PUBLISHED
    }


def test_the_study_gives_the_published_runs_of_coa_plus():
    study, key = quality.RUNS.studies["short"], studies.Key("coa-plus", "cec2017:5", 10, 10_000)
    cells, errors = [cell for cell in study.design.cells() if studies.Key.of(cell) == key], []
    runner.run(study, cells, 1, lambda cell, record: errors.extend(record.fun - cell.problem.optimum))
    published = quality.RUNS.errors[key]
    # Another processor may round differently, and so send a run elsewhere. A changed method moves them all.
    assert np.isclose(errors, published, rtol=1e-8).sum() > len(published) / 2
