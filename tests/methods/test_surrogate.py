import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

import coa_jax as coa
from coa_jax.methods.surrogate import model as gp
from coa_jax.methods.surrogate.method import COASurrogate

RNG = np.random.default_rng(0)
POINTS, FRESH = RNG.random((20, 4)), RNG.random((6, 4))
DATA = gp.Data(POINTS, np.sin(4 * POINTS[:, 0]) + POINTS[:, 2], np.ones(20, bool), np.array([0, 1, 2, 2]))
HYPER = np.log([0.4, 2.0, 0.9, 0.01])


def reference(hyper, points=POINTS, targets=DATA.targets, variance=1.0):
    kernel = ConstantKernel(variance) * (Matern(np.exp(hyper[DATA.groups]), nu=2.5) + 1)
    return GaussianProcessRegressor(kernel, alpha=variance * np.exp(hyper[-1]), optimizer=None).fit(
        points, targets
    )


def test_the_prediction_is_scikit_learns():
    prediction = gp.predict(gp.condition(DATA, HYPER), FRESH)
    mean, deviation = reference(HYPER).predict(FRESH, return_std=True)
    assert prediction.mean == pytest.approx(mean, abs=1e-6) and prediction.relative_variance == pytest.approx(
        deviation**2, abs=1e-6
    )


def test_fantasising_a_point_is_adding_it():
    model = gp.condition(DATA, HYPER)
    prediction = gp.fantasise(
        model, gp.fantasise(model, gp.pad_for_fantasies(gp.predict(model, FRESH), 2), 0), 1
    )
    more = reference(HYPER, np.vstack([POINTS, FRESH[:2]]), np.append(DATA.targets, prediction.mean[:2]))
    mean, deviation = more.predict(FRESH, return_std=True)
    assert prediction.mean == pytest.approx(mean, abs=1e-6) and prediction.relative_variance == pytest.approx(
        deviation**2, abs=1e-6
    )


def test_the_gradient_is_that_of_scikit_learns_likelihood_and_the_prior():
    variance = gp.condition(DATA, HYPER).variance

    def log_posterior(hyper):
        prior = stats.norm(gp.prior(DATA.groups), [gp._LENGTH_SPREAD] * 3 + [gp._NOISE_SPREAD])
        return reference(hyper, variance=variance).log_marginal_likelihood() + prior.logpdf(hyper).sum()

    assert gp.gradient(DATA, HYPER) == pytest.approx(
        optimize.approx_fprime(HYPER, log_posterior, 1e-6), abs=1e-3
    )


def test_jax_with_masked_rows_agrees_with_numpy(x64):
    padded = jnp.pad(POINTS, ((0, 5), (0, 0))), jnp.pad(DATA.targets, (0, 5)), jnp.arange(25) < 20
    gradient = jax.jit(lambda hyper: gp.gradient(gp.Data(*padded, DATA.groups), hyper))(HYPER)
    np.testing.assert_allclose(gradient, gp.gradient(DATA, HYPER), rtol=1e-6)


@pytest.mark.parametrize("z", [3, 0, -2, -4.5, -20])
def test_the_expected_improvement_is_its_integral(z):
    model = gp.condition(DATA, HYPER)._replace(variance=4.0)
    prediction = gp.Prediction(None, np.array([-2.0 * z]), np.array([1.0]), None)
    integral, _ = integrate.quad(lambda gain: 2 * gain * stats.norm.pdf(gain - z), 0, np.inf, epsabs=0)
    assert gp.log_expected_improvement(model, prediction, 0) == pytest.approx(np.log(integral), abs=0.01)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=30))
def test_output_warping_keeps_the_order_of_any_values(values):
    targets = gp.warp_outputs(np.sort(values), np.ones(len(values), bool))
    assert np.all(np.diff(targets) >= -1e-9) and np.all(np.abs(targets) < 6)


def ellipsoid(x):
    return jnp.sum(jnp.cumsum(x - 1) ** 2)


def test_it_beats_coa_tenfold_on_a_small_budget():
    options = {"max_evals": 150, "runs": 4, "seed": 0}
    screened, plain = (
        coa.minimize(ellipsoid, [(-5, 5)] * 5, method=m, **options) for m in (COASurrogate(), "coa")
    )
    assert np.all(screened.nfev == 150) and np.median(screened.fun) < np.median(plain.fun) / 10


def test_a_simulator_that_fails_in_places_is_never_asked_the_same_twice():
    calls = []

    def simulate(x):
        calls.append(tuple(x))
        return np.nan if x[0] > 1 else (x[0] - 0.5) ** 2 + x[1]

    method = COASurrogate(batch_size=3, pop_size=6)
    result = coa.minimize(simulate, [(-5, 5), (0, 1), (2, 2)], method=method, max_evals=60, seed=0, jit=False)
    assert len(set(calls)) == 60 and result.nit == 18 and result.fun < 0.01
