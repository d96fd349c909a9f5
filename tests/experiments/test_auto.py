"""The benchmark of `method="auto"`: its problems, its judging and its tables."""

import numpy as np
import pytest

from experiments.auto import g_problems
from experiments.auto.g_problems import PROBLEMS


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_g_problem_agrees_with_pymoo(name):
    ours, theirs = PROBLEMS[name], pytest.importorskip("pymoo.problems").get_problem(name)
    np.testing.assert_array_equal(np.transpose(ours.bounds), theirs.bounds())
    points = np.random.default_rng(0).uniform(*theirs.bounds(), (50, theirs.n_var))
    f, g, h = theirs.evaluate(points, return_values_of=["F", "G", "H"])
    if name == "G11":  # pymoo states its equality as an inequality
        g, h = h, g
    values = zip(*(ours.formula(*x) for x in points.tolist()), strict=True)
    for found, expected in zip(values, [f[:, 0], g, h], strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
    # Some of pymoo's optima meet the equalities exactly, which costs a little. G18's falls short of −√3/2.
    slack = 5e-4 if h.size or name == "G18" else 1e-5
    assert ours.formula(*np.atleast_2d(theirs.pareto_set())[0])[0] == pytest.approx(ours.best, rel=slack)


def test_an_answer_is_judged_by_the_stated_tolerances():
    assert g_problems.relative_error(PROBLEMS["G11"], np.array([0, 0.9e-4])) == pytest.approx(1 / 3, abs=1e-3)
    assert g_problems.relative_error(PROBLEMS["G11"], np.array([0, -1.1e-4])) == np.inf
    assert g_problems.relative_error(PROBLEMS["G24"], np.array([0, 2 + 0.9e-6])) < 1
    for point in ([0, 2 + 1.1e-6], [-0.1, 0], [np.nan, 0]):
        assert g_problems.relative_error(PROBLEMS["G24"], np.array(point)) == np.inf
