"""Optimisers from other libraries, as plain functions. The study counts their calls and stops them."""

import numpy as np


def scipy_de(fun, bounds, max_evals, seed, popsize=15):
    from scipy.optimize import differential_evolution

    rng = np.random.default_rng(seed)
    while True:  # it starts afresh if it converges early
        differential_evolution(fun, bounds, popsize=popsize, maxiter=max_evals, tol=1e-12, seed=rng)


def pycma(fun, bounds, max_evals, seed):
    """CMA-ES with BIPOP restarts. `fun` also takes a whole population, one point to a row."""
    import cma

    rng, (low, high) = np.random.default_rng(seed), np.transpose(bounds)
    cma.fmin2(
        None,
        lambda: low + (high - low) * rng.uniform(0.1, 0.9, len(low)),
        0.2,
        {"bounds": [low, high], "CMA_stds": high - low, "seed": seed, "verbose": -9},
        restarts=9,
        bipop=True,
        parallel_objective=lambda points: fun(points).tolist(),
    )
