"""The docs quote the stored results, and the library still gives them."""

import numpy as np
import pytest

from experiments import compare_with_paper, paper_runs, store
from experiments.auto import report as auto_report
from experiments.baselines import compare as baselines
from experiments.noise import report as noise_report
from experiments.pareto import speed as pareto_speed
from experiments.quality import compare, entrants, runs
from experiments.tuning import benchmark, report, training_report
from tests.helpers import ROOT


def quality_tables():
    return [make() for make in compare.TABLES]


def auto_tables():
    return auto_report.tables(store.RESULTS)


def noise_tables():
    return noise_report.tables()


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
        auto_tables,
        noise_tables,
        pareto_speed_tables,
        quality_tables,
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


def test_minimize_gives_the_published_runs_of_coa_plus():
    case = compare.SHORT[0]
    [(_, errors)] = entrants.ours("coa-plus")(case, [5])
    published = [run.error for run in store.read(runs.TABLE)[runs.Key(*case, "coa-plus", 5)]]
    # Another processor may round differently, and so send a run elsewhere. A changed method moves them all.
    assert np.isclose(errors, published, rtol=1e-8).sum() > len(published) / 2
