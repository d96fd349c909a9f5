"""The benchmark of `pareto`: its scores, and the page that quotes them."""

import numpy as np
import pytest

from experiments.pareto import problems, report
from experiments.runner import Case
from tests.helpers import ROOT


def test_the_page_has_the_tables_of_the_stored_runs():
    page = (ROOT / "docs/measurements/pareto.md").read_text(encoding="utf-8")
    assert all(table in page for table in report.tables())


def test_a_score_is_the_undominated_share_of_the_box_or_the_distance_from_it():
    pytest.importorskip("pymoo")
    case, x = Case("zdt1", 30, 2000, 1), np.zeros((100, 30))
    x[:, 0] = np.linspace(0, 1, 100)
    problem = problems.load(case)
    assert problems.error(case, problem, x) == pytest.approx(1 / 3 / 1.21, abs=0.005)
    assert problems.error(case, problem, np.eye(30)[1:].sum(0)[None]) == pytest.approx(1 + 10 - 1.1)
    with pytest.raises(ValueError, match="at most 100"):
        problems.error(case, problem, np.zeros((101, 30)))
