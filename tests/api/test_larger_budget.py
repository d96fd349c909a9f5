"""A larger `max_evals` on a checkpoint goes on from where its search ended."""

import shutil

import numpy as np
import pytest

import coa_jax as coa
from tests.helpers import BOX, Recorder, assert_same_bits, bowl


@pytest.fixture
def path(tmp_path):
    return tmp_path / "search.coa"


def search(fun, max_evals, path, **options):
    return coa.minimize(fun, BOX, max_evals=max_evals, checkpoint=path, **{"seed": 0, "jit": False} | options)


def assert_true_to(fun, result):
    """Every figure of the result is one that the objective gave."""
    assert (result.nfev, result.fun) == (len(fun.values), min(fun.values))
    np.testing.assert_array_equal(
        result.history.fun, np.minimum.accumulate(fun.values)[result.history.nfev - 1]
    )
    assert result.history.nfev[-1] == result.nfev and (np.diff(result.history.nfev) > 0).all()
    known = ~np.isnan(result.population_energies)
    np.testing.assert_allclose(result.population_energies[known], bowl(result.population[known].T))


@pytest.mark.parametrize("method", ["coa", "coa-plus", "l-shade", "auto"])
def test_only_the_added_evaluations_are_made(path, method, capsys):
    fun = Recorder()
    first = search(fun, 150, path, method=method)
    for budget in (151, 400, 1500):
        sizes = []
        result = search(
            fun, budget, path, method=method, callback=lambda r, s=sizes: s.append(len(r.population))
        )
        assert result.nfev == budget and result.success
        assert_true_to(fun, result)
    assert "after 400 evaluations, with max_evals raised from 400" in capsys.readouterr().err
    assert result.fun < 1e-9 and result.history.nfev[0] == first.history.nfev[0]
    assert method not in ("coa", "l-shade") or sizes[0] > 2 * len(first.population)
    assert_same_bits(search(fun, 1500, path, method=method), result)


def test_a_stop_within_the_added_part_changes_no_bit(path, jit):
    first = search(bowl, 300, path, runs=3, jit=jit)
    unbroken = search(bowl, 900, shutil.copy(path, path.with_name("copy")), runs=3, jit=jit)
    search(bowl, 900, path, runs=3, jit=jit, callback=lambda so_far: so_far.nfev[0] > 500)
    assert_same_bits(search(bowl, 900, path, runs=3, jit=jit), unbroken)
    assert (unbroken.fun < first.fun).all() and (unbroken.nfev == 900).all()


@pytest.mark.parametrize("failing_call", [7, 200, 907, None])  # in a first batch, a later one and the polish
@pytest.mark.parametrize("budget", [1002, 1500])
def test_an_unfinished_search_and_a_polish_lose_no_evaluation(path, failing_call, budget):
    def fragile(x):
        if len(fun.values) + 1 == failing_call and not failed:
            failed.append(True)
            raise KeyboardInterrupt
        return bowl(x)

    fun, failed = Recorder(fragile), []
    search(fun, 1000, path, polish=True)
    assert_true_to(fun, search(fun, budget, path, polish=True))
    assert len(fun.values) == budget


def test_runs_that_have_converged_stay_so(path):
    first = search(bowl, 3000, path, tol=1e-3)
    again = search(bowl, 6000, path, tol=1e-3)
    assert (again.status, again.nfev) == (first.status, first.nfev) == (9, first.nfev)


def test_the_first_budget_is_refused_once_it_has_been_raised(path):
    search(bowl, 100, path)
    search(bowl, 200, path)
    with pytest.raises(ValueError, match=r"200 there, 100 here.*can only be raised"):
        search(bowl, 100, path)
