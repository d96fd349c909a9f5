import numpy as np
import pytest

import coa_jax as coa

STALL = 2
ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(20, 20)))[0]


def ellipsoid(x):
    return ((x - 1) @ ROTATION) ** 2 @ np.logspace(0, 6, 20)


def search(fun, method):
    call = {"max_evals": 200_000, "max_stall": 20, "seed": 0, "batched": True, "jit": False}
    return coa.minimize(fun, [(-5, 5)] * 20, method=method, **call)


def test_cma_es_stalls_once_it_has_converged_and_not_on_its_way():
    result = search(ellipsoid, "cma-es")
    assert (result.status, result.fun < 1e-10, result.nfev < 50_000) == (STALL, True, True)


@pytest.mark.parametrize("method", ["cma-es", "pso"])
def test_a_flat_function_stalls_at_once_and_noise_in_the_end(method):
    flat = search(lambda x: np.where(x[:, 0] < 4, 1.0, np.nan), method)
    assert (flat.status, flat.nit) == (STALL, 20)
    rng = np.random.default_rng(0)
    noisy = search(lambda x: (x**2).sum(1) + 1000 * rng.normal(size=len(x)), method)
    assert (noisy.status, 140 < noisy.nit < 2000) == (STALL, True)
