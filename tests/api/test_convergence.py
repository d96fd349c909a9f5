import numpy as np
import pytest

import coa_jax as coa
from tests.helpers import BOX, bowl


def minimize(fun=bowl, **options):
    return coa.minimize(fun, BOX, **{"max_evals": 5000, "seed": 0} | options)


def test_tol_stops_each_run_once_most_members_agree(jit):
    loose, tight = (minimize(lambda x: bowl(x) + 10, tol=tol, runs=2, jit=jit) for tol in (1e-3, 1e-10))
    assert loose.success and loose.converged.all() and loose.status.tolist() == [9, 9]
    assert "converged" in loose.message and (loose.nfev < tight.nfev).all() and (tight.nfev < 5000).all()
    for result, tol in (loose, 1e-3), (tight, 1e-10):
        assert (np.nanmedian(result.population_energies, axis=1) - result.fun < 2 * tol * 10).all()
        assert (result.fun - 10 < tol * 10).all()


@pytest.mark.parametrize("factor", [1e-12, 1, 1e6])
def test_a_minimum_of_zero_converges_in_any_units(factor):
    result = minimize(lambda x: factor * bowl(x), tol=1e-8, jit=False)
    assert result.status == 9 and bowl(result.x) < 1e-6


def test_a_plateau_is_not_at_once_taken_for_convergence():
    result = minimize(lambda x: 1.0, tol=1e-3, jit=False)
    assert (result.status, result.nit) == (9, 30)


def test_a_run_that_is_cut_short_says_so():
    short, long = (minimize(max_evals=budget, jit=False) for budget in (300, 5000))
    assert (short.converged, long.converged, short.success, short.method) == (False, True, True, "coa")
    assert "still improving" in repr(short) and 'max_evals, or try method="auto"' in repr(short)
    assert "still improving" not in repr(long) + repr(minimize(target=0.01, jit=False))
    assert minimize(max_evals=300, tol=1e-12, jit=False).converged is False


@pytest.mark.parametrize("tol", [-1, np.nan, "small"])
def test_a_bad_tol_is_refused(tol):
    with pytest.raises((TypeError, ValueError), match="tol must"):
        minimize(tol=tol)
