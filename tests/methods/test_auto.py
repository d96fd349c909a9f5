"""Most of these share two programs of the host loop: four variables, with constraints and without."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import coa_jax as coa
from coa_jax.loops.compiled import stages
from coa_jax.methods.protocol import Traits
from experiments.auto.first_calls import vessel
from tests.helpers import Recorder, assert_same_bits

BOX, AUTO = [(-5, 5)] * 4, coa.METHODS["auto"](evolution_size=52)
CENTRE = np.array([1.5, -2, 0.25, 3])
AXES = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4))).Q


def minimize(fun, bounds=BOX, **options):
    return coa.minimize(
        fun, bounds, **{"method": AUTO, "max_evals": 10_000, "seed": 0, "jit": False} | options
    )


def ellipsoid(x):
    return np.logspace(0, 6, 4) @ (AXES @ (x - CENTRE)) ** 2


def rastrigin(x):
    xp = np if isinstance(x, np.ndarray) else jnp
    return xp.sum((x - CENTRE) ** 2 + 10 * (1 - xp.cos(2 * np.pi * (x - CENTRE))))


@pytest.mark.parametrize(
    ("fun", "target", "most", "ran"),
    [
        (ellipsoid, 1e-10, 400, "auto (sqp)"),
        (lambda x: 1e-30 * ellipsoid(x), 1e-40, 400, "auto (sqp)"),
        (lambda x: np.float32(1 + ((x - CENTRE) ** 2).sum()), 1 + 1e-6, 400, "auto (sqp)"),
        (lambda x: np.nan if x[0] > 1.5 else ellipsoid(x), 1e-6, 4000, "auto (sqp"),
        (lambda x: abs(AXES @ (x - CENTRE)).max(), 1e-8, 4000, "auto (sqp"),
        (lambda x: np.floor(20 * abs(x - CENTRE)).sum(), 0, 4000, "auto (sqp, cma-es)"),
    ],
    ids=["ill-conditioned", "tiny", "rounded", "beside NaN", "kinked", "stepped"],
)
def test_an_easy_problem_is_solved_early_whatever_the_budget(fun, target, most, ran):
    for seed in range(3):
        result = minimize(
            fun, target=target, max_evals=10**8, seed=seed, callback=lambda so_far: so_far.nfev > most
        )
        assert result.fun <= target and result.method.startswith(ran)


def test_variables_may_differ_in_scale_or_be_fixed_or_end_on_a_limit():
    def fun(x):
        return (x[0] / 1e-3 - 2) ** 2 + (x[1] / 1e5 - 3) ** 2 + x[2] + x[3]

    result = minimize(fun, [(0, 1e3), (0, 1e6), (7, 7), (-1, 1)], max_evals=500)
    np.testing.assert_allclose(result.x, [2e-3, 3e5, 7, -1], rtol=1e-6)
    assert result.x[3] == -1


def test_the_rest_of_the_budget_finds_a_better_basin():
    for seed in range(3):
        result = minimize(rastrigin, max_evals=30_000, seed=seed)
        assert result.history.fun[result.history.nfev < 300][-1] > 0.9 and result.fun < 1e-8
        assert (result.method, result.nfev, result.converged) == (
            "auto (sqp, cma-es, coa-plus)",
            30_000,
            True,
        )


def test_tol_waits_for_several_starts_to_agree():
    easy, hard = (minimize(fun, tol=1e-6, max_evals=30_000) for fun in (ellipsoid, rastrigin))
    assert (easy.status, hard.status, easy.success) == (9, 9, True)
    assert easy.nfev < 3000 < hard.nfev and max(easy.fun, hard.fun) < 1.0


def test_starts_that_agree_on_a_plateau_do_not_stop_a_run_that_has_left_it():
    for seed in range(5):
        result = minimize(lambda x: min(3, 1 + ((x - CENTRE) ** 2).sum() / 4), tol=1e-6, seed=seed)
        assert result.fun == pytest.approx(1, abs=1e-5)


def test_a_tiny_budget_in_a_box_goes_to_the_surrogate():
    assert isinstance(AUTO.suited(4, 60, Traits()), coa.METHODS["coa-surrogate"])
    assert type(AUTO.suited(4, 60, Traits(boxed=False))) is type(AUTO)


def vessel_call(factors=(1, 1)):
    return {
        "fun": lambda x: vessel(*x)[0],
        "bounds": [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2,
        "constraints": [
            lambda x: factors[0] * np.array(vessel(*x)[1]),
            optimize.NonlinearConstraint(lambda x: factors[1] * vessel(*x)[2][0], 0, 0),
        ],
    }


@pytest.mark.parametrize("factors", [(1, 1), (1e6, 1e-3), (1e-9, 1_296_000)])
def test_the_vessel_with_an_equality_in_any_units(factors):
    for seed in range(3):
        result = minimize(**vessel_call(factors), max_evals=400, seed=seed)
        assert result.success and result.fun == pytest.approx(5885.3328, abs=0.01)
        assert max(vessel(*result.x)[1]) <= 0 and abs(vessel(*result.x)[2][0]) < 1e-6


def test_slight_noise_and_a_bare_nan_do_not_stop_the_descents():
    call = vessel_call()
    call["fun"] = lambda x: vessel(*x)[0] * (1 + 1e-6 * np.sin(1e9 * x.sum()))
    call["constraints"][0] = lambda x: vessel(*x)[1] if x[0] < 6 else np.nan
    for seed in range(3):
        result = minimize(**call, x0=[6.1, 1, 50, 50], max_evals=2000, seed=seed)
        assert result.success and result.fun == pytest.approx(5885.3328, rel=1e-4)


def test_it_agrees_with_slsqp_on_convex_problems():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        centre, plane, side = rng.normal(size=(3, 4)) * [[4], [1], [1]]

        def fun(x, centre=centre):
            return np.sum((x - centre) ** 2 + (x - centre) ** 4)

        constraints = [
            optimize.NonlinearConstraint(lambda x, side=side: [x @ x - 4, side @ x - 0.5], -np.inf, 0),
            optimize.NonlinearConstraint(lambda x, plane=plane: plane @ x, 0.1, 0.1),
        ]
        peer = optimize.minimize(
            fun, np.zeros(4), method="SLSQP", bounds=BOX, constraints=constraints, tol=1e-10
        )
        result = minimize(fun, constraints=constraints, max_evals=400, seed=seed)
        assert result.success and result.fun == pytest.approx(peer.fun, rel=1e-5)


def test_a_stop_within_any_engine_resumes_to_the_same_bits(tmp_path):
    call = {"fun": rastrigin, "max_evals": 3000}
    expected, fun = minimize(**call), Recorder(call.pop("fun"))
    for stop in 5, 40, 500, 2000:
        with pytest.raises(ZeroDivisionError):
            minimize(
                lambda x, stop=stop: fun(x) if len(fun.values) < stop else 1 / 0,
                checkpoint=tmp_path / "a",
                **call,
            )
    assert_same_bits(minimize(lambda x: fun(x), checkpoint=tmp_path / "a", **call), expected)


def test_compiling_the_opening_apart_changes_no_run(monkeypatch):
    """The values are whole numbers, so that rounding cannot send a run elsewhere."""

    def fun(x):
        return (np if isinstance(x, np.ndarray) else jnp).floor(10 * rastrigin(x))

    monkeypatch.setattr(stages, "_PHASES_PAY_FROM", 0)
    monkeypatch.setattr(stages, "_repaid", lambda cuts, *_: cuts[1:2])  # one cut of the evolution
    compiled, host = minimize(fun, jit=True, runs=4, max_evals=3000), minimize(fun, max_evals=3000)
    assert compiled.method == host.method == "auto (sqp, cma-es, coa-plus)"
    assert compiled.nfev.tolist() == [3000] * 4 and len(set(compiled.nit)) > 1
    np.testing.assert_array_equal(compiled.run(0).history, host.history)
