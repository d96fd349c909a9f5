"""The benchmark of `method="auto"`: its problems, its judging and its tables."""

import numpy as np
import pytest
from scipy import optimize

from experiments import runner, scores, store
from experiments.auto import coco, constrained, first_calls, g_problems, mixint
from experiments.auto.g_problems import PROBLEMS
from experiments.auto.run import SUITES
from experiments.runner import Case, Key, Outcome, Row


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


def test_scaling_multiplies_each_constraint_by_its_own_factor():
    x = np.array([600, 900, 0.1, -0.3])
    plain, scaled = (constrained.evaluator(Case(name, 4, 0, 1))(x) for name in ("G5", "G5-scaled"))
    ratios = np.concatenate(scaled[1:]) / np.concatenate(plain[1:])
    assert scaled[0] == plain[0] and len(set(ratios)) == 5
    assert 1e-3 <= ratios.min() < ratios.max() <= 1e6


@pytest.mark.parametrize("name, budget, solved", [("G7", 20_000, True), ("G2", 300, False)])
def test_slsqp_pays_once_for_each_point(name, budget, solved, monkeypatch):
    problem, points = PROBLEMS[name], set()
    spied = problem._replace(formula=lambda *x: points.add(x) or problem.formula(*x))
    monkeypatch.setitem(PROBLEMS, name, spied)
    outcome = constrained.slsqp(Case(name, len(problem.bounds), budget, 1))
    assert outcome.evals == len(points - {tuple(np.mean(problem.bounds, axis=1))}) <= budget
    assert (outcome.error <= 1e-3) == solved


def test_the_first_calls_have_their_published_optima():
    radius = optimize.brentq(lambda r: np.pi * r**2 * (200 + 4 / 3 * r) - 1_296_000, 10, 200)
    vessel = np.array([0.0193 * radius, 0.00954 * radius, radius, 200])
    assert abs(first_calls.CALLS["vessel"].error(vessel)) < 1e-5
    assert first_calls.CALLS["scaled-equality"].error(np.array([1.0, 1, 0, 0])) == 0
    assert np.linalg.cond(first_calls._AXES.T @ first_calls._AXES) == pytest.approx(1e6)


def test_a_run_counts_up_to_its_budget_or_the_point_that_solves_it():
    def descend(f, bounds, max_evals, seed):
        f([[9], [5], [7], [3], [1], [0]])

    function = coco.Function(sum, 1.0, np.array([[0, 4]]), np.array([False]))
    outcomes = [coco.record(descend, function, budget, 1).outcome(budget) for budget in (1, 3, 4, 9)]
    assert outcomes == [(8, 1), (4, 3), (2, 4), (0, 5)]  # the first three points are not moved into the box


def test_a_mixed_integer_optimum_is_that_of_bbob_scaled():
    cocoex = pytest.importorskip("cocoex")
    function = mixint.load(Case("F3", 10, 0, 2))
    assert function.optimum == pytest.approx(
        0.1 * cocoex.BareProblem("bbob", 3, 10, 2).best_value(), abs=1e-11
    )
    assert function.bounds[function.whole, 1].tolist() == [1, 1, 3, 3, 7, 7, 15, 15]


def test_a_job_resumes_and_redoes_only_the_chosen_cases(tmp_path):
    asked = []

    def search(case):
        asked.append(case.run)
        if asked == [1, 2]:
            raise KeyboardInterrupt
        return Outcome(0, len(asked))

    table = store.Table(tmp_path / "runs.csv", Key, Row)
    cases = coco.cases({5: 3, 20: 1}, (100, 1000))
    suites = {"suite": runner.Suite(table, cases, {"peer": runner.one_by_one("numpy", search)})}
    job = ["suite", "peer", "--problems", "F1", "--dims", "5", "--per-dim", "100"]
    with pytest.raises(KeyboardInterrupt):
        runner.main(suites, "", job)
    runner.main(suites, "", job)
    runner.main(suites, "", [*job, "--redo", "--runs", "2"])
    assert asked == [1, 2, 2, 3, 2]
    assert [row.evals for (row,) in store.read(table).values()] == [1, 5, 4]


def table_where_one_has_a_single_run(name):
    cases = mixint.SUITE.cases
    short = [case for case in cases if case.budget == 10_000]
    whole = {case: Row(0 if case.run == 1 else 1e3, 1, "") for case in short}
    runs = {"cmawm": whole, "idle": {}, "auto": whole}
    runs[name] = {short[0]: Row(0.9, 1, "")}  # 11 of the 51 targets are 1 or more
    return scores.table(scores.Results(cases, runs), scores.size, scores.targets_reached, "").splitlines()


def test_a_partial_entry_says_so_and_gives_our_figure_on_the_same_runs():
    assert table_where_one_has_a_single_run("cmawm")[2:] == [
        "| cmawm | 21.6% (on 1 of 48 runs; auto 100.0%) | not run |",
        "| auto | 50.0% | not run |",
    ]


def test_a_column_that_we_have_run_in_part_is_cut_to_that_part():
    header, _, *rows = table_where_one_has_a_single_run("auto")
    assert "1,000·D (1 of 48 runs) |" in header
    assert rows == ["| cmawm | 100.0% | not run |", "| auto | 21.6% | not run |"]


def test_every_stored_run_belongs_to_its_suite():
    for suite in SUITES.values():
        assert set(store.read(suite.table)) <= {
            Key(n, *case) for n in suite.contenders for case in suite.cases
        }
