"""Other libraries' optimisers, as the plain functions of a study, which stops each at its budget."""

import contextlib
import gc
import warnings
from typing import Any

import numpy as np

from coa_jax.study.rivals import Finished, Meter

Bounds = list[tuple[float, float]]


def minion(
    fun: Meter,
    bounds: Bounds,
    max_evals: int,
    seed: int,
    algorithm: str,
    members_per_dim: int = 0,
    **options: Any,
) -> None:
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


def restarted_cma(fun: Meter, bounds: Bounds, max_evals: int, seed: int, bipop: bool = True) -> None:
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


def plain_cma(fun: Meter, bounds: Bounds, max_evals: int, seed: int) -> None:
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


def scipy_de(fun: Meter, bounds: Bounds, max_evals: int, seed: int, members: int = 0, **options: Any) -> None:
    """One evolution, with no polish. `members` are uniform, in the place of a Latin hypercube."""
    from scipy.optimize import differential_evolution

    rng = np.random.default_rng(seed)
    if members:
        options["init"] = rng.uniform(*np.transpose(bounds), (members, len(bounds)))
    options |= {"maxiter": max_evals, "tol": 0, "polish": False, "updating": "deferred", "vectorized": True}
    differential_evolution(lambda columns: fun(columns.T), bounds, seed=rng, **options)


def restarted_de(fun: Meter, bounds: Bounds, max_evals: int, seed: int, popsize: int, share: float) -> None:
    """Each start evolves for a share of the remaining budget, and then polishes."""
    from scipy.optimize import differential_evolution

    options = {"popsize": popsize, "tol": 0, "updating": "deferred", "vectorized": True}
    rng = np.random.default_rng(seed)
    while True:
        generations = int(share * (max_evals - fun.spent) / (popsize * len(bounds)))
        differential_evolution(
            lambda x: fun(x.T), bounds, maxiter=max(generations - 1, 0), rng=rng, **options
        )


def default_de(fun: Meter, bounds: Bounds, max_evals: int, seed: int) -> None:
    from scipy.optimize import differential_evolution

    differential_evolution(fun, bounds, rng=seed)


def our_default_de(fun: Meter, bounds: Bounds, max_evals: int, seed: int) -> None:
    from coa_jax.scipy import differential_evolution

    differential_evolution(fun, bounds, rng=seed)


def ngopt(fun: Meter, bounds: Bounds, max_evals: int, seed: int) -> None:
    import nevergrad as ng

    np.random.seed(seed)  # noqa: NPY002 (its parts draw their seeds from the global generator)
    low, high = np.transpose(bounds)
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Finished):
        optimizer = ng.optimizers.NGOpt(ng.p.Array(shape=low.shape, lower=low, upper=high), budget=max_evals)
        for _ in range(max_evals):
            candidate = optimizer.ask()
            optimizer.tell(candidate, fun(candidate.value))
    del optimizer, candidate
    gc.collect()  # ends its threads, which would keep the process alive
