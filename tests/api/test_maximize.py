"""`maximize` visits the points of `minimize`, and speaks in the user's sign."""

import inspect
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure

import coa_jax as coa
from tests.helpers import BOX, Recorder, bowl

CALL = {"max_evals": 500, "seed": 0}


def hill(x):
    return 7 - bowl(x)


def test_it_mirrors_minimize(jit):
    up = coa.maximize(hill, BOX, runs=3, jit=jit, **CALL)
    down = coa.minimize(lambda x: -hill(x), BOX, runs=3, jit=jit, **CALL)
    np.testing.assert_equal([up.x, up.population], [down.x, down.population])
    np.testing.assert_equal(
        [up.fun, up.population_energies, up.history.fun],
        [-down.fun, -down.population_energies, -down.history.fun],
    )
    assert up.best.fun == up.fun.max() > up.fun.min() and up.best.direction == "maximize"
    assert f"{up.fun.max():.10g} (maximised; best of 3 runs; median {np.median(up.fun):.10g})" in repr(up)
    np.testing.assert_array_equal(
        up.plot(Figure().subplots()).lines[0].get_ydata(), np.median(up.history.fun, 0)
    )


def test_the_target_the_callback_and_the_bar_have_the_users_sign(capsys):
    seen = []
    result = coa.maximize(hill, BOX, target=6.99, callback=seen.append, progress=True, jit=False, **CALL)
    assert result.status == 1 and seen[-2].fun < 6.99 <= seen[-1].fun == result.fun
    assert f"best {result.fun:.8g}" in capsys.readouterr().err


def test_nan_is_still_worst_and_an_exception_carries_the_greatest_value():
    fun = Recorder(lambda x: 1 / 0 if len(fun.points) > 100 else np.nan if x[0] < 0 else hill(x))
    with pytest.raises(ZeroDivisionError) as caught:
        coa.maximize(fun, BOX, jit=False, **CALL)
    assert caught.value.partial_result.fun == np.nanmax(fun.values)


def test_an_evaluation_keeps_its_constraints_and_info_in_workers():
    def simulate(x):
        return coa.Evaluation(hill(x), constraints=x[0] - 0.25, info={"height": hill(x)})

    with ThreadPoolExecutor(2) as pool:
        result = coa.maximize(simulate, BOX, workers=pool, **CALL)
    assert result.x[0] <= 0.25 and result.info["height"] == result.fun == pytest.approx(6, abs=1e-2)


def test_a_checkpoint_resumes_but_refuses_the_other_direction_and_other_values(tmp_path):
    call = CALL | {"jit": False, "checkpoint": tmp_path / "up.coa"}
    first = coa.maximize(lambda x: 7 - bowl(x), BOX, callback=lambda so_far: so_far.nit == 3, **call)
    with pytest.raises(ValueError, match=r"other direction \('maximize' there, 'minimize' here\)"):
        coa.minimize(lambda x: 7 - bowl(x), BOX, **call)
    with pytest.raises(ValueError, match=f", {first.fun:.10g} there and {first.fun + 1:.10g} here"):
        coa.maximize(lambda x: 8 - bowl(x), BOX, **call)
    assert coa.maximize(lambda x: hill(x), BOX, **call).fun == coa.maximize(hill, BOX, jit=False, **CALL).fun


def test_it_shows_the_signature_of_minimize():
    assert inspect.signature(coa.maximize) == inspect.signature(coa.minimize)
