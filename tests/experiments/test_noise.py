"""The benchmark of noise and many variables: its problems, its judging and its tables."""

import jax
import numpy as np
import pytest
from scipy import stats

from coa_jax.study import bbob
from experiments import runner, scores, store
from experiments.auto import coco
from experiments.noise import control, large, noisy, report
from experiments.noise.tasks import TASKS
from experiments.runner import Case, Key

POINT = np.linspace(-1, 2, 5)


@pytest.mark.parametrize("number, twin", [(101, 1), (105, 8), (115, 7), (119, 14), (123, 17), (130, 21)])
def test_the_noise_free_error_is_that_of_bbob(number, twin):
    pytest.importorskip("cocoex")
    function = bbob.instance(twin, 5, 2)
    error = noisy.noise_free(Case(f"F{number}", 5, 0, 2))(POINT)
    assert error == pytest.approx(function.rows(POINT[None])[0] - function.optimum, rel=1e-11)


@pytest.mark.parametrize("number", [101, 102, 103, 107, 108, 109])
def test_the_noise_is_that_of_coco_and_has_the_expected_mean(number):
    pytest.importorskip("cocoex")
    case, rng = Case(f"F{number}", 5, 0, 1), np.random.default_rng(0)
    error, theirs = noisy.noise_free(case)(POINT), coco.problem("bbob-noisy", number, case)
    optimum = bbob.optimum(1, 1)
    ours = np.array([noisy.disturbed(case, error, rng) for _ in range(20_000)])
    drawn = np.array([theirs(POINT) for _ in ours]) - optimum
    assert (
        stats.ks_2samp(ours.round(4), drawn.round(4)).statistic < 0.06
    )  # COCO's generator is a little uneven
    if noisy.model(case) != "Cauchy":
        assert noisy.expected(case, error) == pytest.approx(ours.mean(), abs=3 * stats.sem(ours))


def test_a_restarted_peer_answers_with_its_best_end_within_the_budget():
    pytest.importorskip("cocoex")
    case, sizes = Case("F101", 5, 200, 1), []
    best = coco.best_point(coco.problem("bbob-noisy", 101, case))

    def start(f, x0, members, seed):
        sizes.append(members)
        for _ in range(members):
            f(x0)
        return best if members == 16 else x0

    assert noisy.restarted(start, 1, case)[:2] == (0, 120 + 4 * 15)
    assert sizes == [8, 16, 32, 64]


@pytest.mark.parametrize("name", large.FUNCTIONS)
def test_a_function_of_a_thousand_variables_is_the_same_in_jax(name):
    fun, x = large.FUNCTIONS[name], np.linspace(-5, 5, large.DIM)
    assert fun(large.OPTIMUM) == 0
    assert jax.jit(fun)(x) == pytest.approx(fun(x), rel=1e-4)


def test_each_variable_is_in_one_group():
    assert sorted(np.concatenate([members.ravel() for members in large._MEMBERS])) == list(range(large.DIM))


@pytest.mark.parametrize("name, weights", [("cart-pole", 313), ("arm", 4965)])
def test_a_return_depends_on_the_key_and_the_policy(name, weights):
    task, rollout = TASKS[name], jax.jit(TASKS[name].objective)
    assert task.dim == sum(leaf.size for leaf in jax.tree.leaves(task.first_policy(0))) == weights
    calls = [(0, 0), (0, 0), (0, 1), (1, 0)]
    losses = [float(rollout(task.first_policy(policy), jax.random.key(key))) for policy, key in calls]
    assert losses[0] == losses[1] and len(set(losses)) == 3 and max(losses) < 0


def test_a_sweep_follows_each_setting_while_it_helps():
    def loss(settings):
        return abs(settings["a"] - 4) + abs(settings["b"] - settings["a"]) / 2

    trials = control.sweep(loss, {"a": 2, "b": 1}, {"a": (1, 2, 3, 4, 5, 6), "b": (1, 4)})
    assert len(trials) == 6 and trials[0] == {"loss": 0, "settings": {"a": 4, "b": 4}}


def test_further_numbers_are_stored_and_reported(tmp_path):
    def search(case):
        return noisy.Outcome(1e-9 if case.run == 1 else 2, 9, 1.0, 0.1, 1.15 if case.dim == 5 else 1.25)

    table = noisy.SUITE.table._replace(path=tmp_path / "runs.csv")
    runner.fill(table, "auto", runner.one_by_one("numpy", search), noisy.SUITE.cases)
    runner.fill(
        table, "lra-cma", runner.one_by_one("numpy", lambda _: noisy.Outcome(0, 9)), noisy.SUITE.cases[:60]
    )
    assert store.read(table)[Key("auto", *noisy.SUITE.cases[0])][0][:5] == (1e-9, 9, 1.0, 0.1, 1.15)
    results = scores.of_suite(noisy.SUITE._replace(table=table))
    ranks, coverage = report.noisy_table(results), report.coverage_table(results)
    # Errors below 1e-8 tie, and 9 of the 51 targets are above 2.
    assert ranks.splitlines()[2:] == [
        "| lra-cma | 1.25, 100.0% | not run |",
        "| auto | 1.75, 58.8% | 1.00, 100.0% |",
    ]
    assert coverage.splitlines()[2:] == ["| auto | 40/60 | 4/6 | 4/6 | 16/24 | 16/24 |"]
