"""Other libraries' optimisers, as the plain functions of a study. Each runs until the study stops it."""

import numpy as np


def minion(fun, bounds, max_evals, seed, algorithm, members_per_dim=0, **options):
    """0 members means minionpy's default."""
    import minionpy

    options |= {"population_size": members_per_dim * len(bounds), "x_tol": 0.0}
    minionpy.Minimizer(
        lambda points: fun(points).tolist(),
        bounds,
        algo=algorithm,
        maxevals=max_evals,
        seed=seed,
        options=options,
    ).optimize()


def restarted_cma(fun, bounds, max_evals, seed, bipop=True):
    """Hansen's settings for BBOB: start in the inner 80% of the box, with a step of a fifth of its width."""
    import cma

    rng, (low, high) = np.random.default_rng(seed), bounds[0]
    width = high - low
    while True:
        cma.fmin2(
            None,
            lambda: low + width * rng.uniform(0.1, 0.9, len(bounds)),
            width / 5,
            {"bounds": [low, high], "seed": int(rng.integers(1, 2**31)), "verbose": -9},
            restarts=9,
            bipop=bipop,
            parallel_objective=lambda points: fun(points).tolist(),
        )


def plain_cma(fun, bounds, max_evals, seed):
    """As our `cma-es` is: with no active update, and restarts of the same size."""
    import cma

    rng, (low, high) = np.random.default_rng(seed), bounds[0]
    options = {"bounds": [low, high], "CMA_active": False, "verbose": -9, "seed": np.nan}
    options["randn"] = lambda *shape: rng.standard_normal(shape)
    while True:
        strategy = cma.CMAEvolutionStrategy(rng.uniform(low, high, len(bounds)), 0.3 * (high - low), options)
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, fun(points).tolist())


def scipy_de(fun, bounds, max_evals, seed, members=None, **options):
    """One evolution, with no polish. `members` are uniform, in the place of a Latin hypercube."""
    from scipy.optimize import differential_evolution

    rng = np.random.default_rng(seed)
    if members:
        options["init"] = rng.uniform(*np.transpose(bounds), (members, len(bounds)))
    options |= {"maxiter": max_evals, "tol": 0, "polish": False, "updating": "deferred", "vectorized": True}
    differential_evolution(lambda columns: fun(columns.T), bounds, seed=rng, **options)
