"""The scripts that rerun the COA paper's studies and judge its claims."""

import re
import shutil

import pytest

from coa_jax import study
from coa_jax.study import study_file
from experiments import compare_with_paper, paper_runs, run_paper, store
from tests.helpers import ROOT
from tests.study.helpers import made_up_record, write_study


def design_of(name):
    return study_file.read(ROOT / "experiments" / f"{name}.toml").design


def made_up_cell(cell, error):
    record = made_up_record(cell, [cell.problem.optimum + error] * cell.runs)
    return {paper_runs.key_of(cell): paper_runs.rows_of(record)}


def test_the_studies_share_cells_and_the_table_spares_a_second_run(tmp_path, capfd):
    write_study(tmp_path, reaches=[0.5]).rename(tmp_path / "first.toml")
    write_study(tmp_path).rename(tmp_path / "second.toml")
    table = paper_runs.TABLE._replace(path=tmp_path / "results" / "runs.csv.gz")
    steps = [("first", 2), ("second", 2)]
    assert run_paper.run(tmp_path, table, steps, []) == 0
    assert re.findall("cells: (.*)", capfd.readouterr().out) == ["0 stored, 1 to run", "1 stored, 1 to run"]
    runs = [run for cell in store.read(table).values() for run in cell]
    expected = study.load(tmp_path / "results" / "second")
    assert [run.fun for run in runs] == expected["fun"].tolist()
    assert [run.kappa for run in runs] == pytest.approx(expected["kappa"].tolist(), rel=1e-5, nan_ok=True)

    for name, _ in steps:
        shutil.rmtree(tmp_path / "results" / name)
    assert run_paper.run(tmp_path, table, steps, []) == 0
    assert list(table.path.parent.iterdir()) == [table.path]


def test_claims_are_judged_from_the_cells_and_only_when_those_are_complete():
    stored = {}
    for name in compare_with_paper.STUDIES:
        design = design_of(name)
        for cell in design.cells():
            if cell.dim == 30 or (cell.dim == 10 and cell.problem.label == "cec2017:1"):
                # The order of the study file is the order of merit, except that COA and DE change places.
                place = design.methods.index(cell.method)
                stored |= made_up_cell(cell, {0: 1, 1: 0}.get(place, place) if name == "paper" else place + 1)
    tables = compare_with_paper.tables(compare_with_paper.Cells(stored))
    for name, words in [
        ("coverage", "| `paper.toml` | 10 | 16 of 464 | 1 of 29 |"),
        (
            "verdicts",
            "rank | not measured in full | **Does not hold**: place 2 of 16; DE is first | not measured |",
        ),
        ("verdicts", "better than 14, worse than 1"),
        ("verdicts", "**Holds**: 5 of 5 rank worse"),
        ("verdicts", "**Does not hold**: 11 of 20"),
        ("ranks", "Ours, on only 1 of 29 functions"),
        ("ranks", "| AO | 3.17 | 12.00 | 3.43 | 12.00 | 2.91 | not measured |"),
        ("overall", f"| 273.41 | {29 * 15}.00 |"),
        ("wilcoxon", "| < 0.001, COA | < 0.001, DE |"),
        ("ablations", "| noSHA | 6.91 | 4.50 | 4.00 | 29/0/0 | < 0.001, COA |"),
    ]:
        assert words in tables[name]


def test_a_page_is_refreshed_between_its_marks():
    stored = made_up_cell(design_of("gamma").cells()[0], 7)
    page = compare_with_paper.refreshed("Before\n<!-- table: errors -->\nold\n<!-- end -->\nAfter", stored)
    assert re.fullmatch(r"Before\n.*\| F1 \| not measured \| 7 \| not measured \|.*\nAfter", page, re.DOTALL)
    assert "old" not in page
