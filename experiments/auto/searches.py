"""Each optimiser of the unconstrained suites, run from its own library until the recorder stops it."""

import contextlib
import gc
import itertools
import warnings

import numpy as np
from scipy import optimize

from experiments.auto.coco import Finished, Recorder


def ours(method: str, f: Recorder, seed: int) -> None:
    import coa_jax as coa

    coa.minimize(
        lambda points: np.array([f(x) for x in points]),
        f.bounds,
        method=method,
        max_evals=f.budget,
        seed=seed,
        integrality=f.whole if f.whole.any() else None,
        jit=False,
        batched=True,
    )


def bipop_cma(f: Recorder, seed: int) -> None:
    """Hansen's settings for BBOB: start in the inner 80% of the box, with a step of a fifth of its width."""
    import cma

    rng, (low, high) = np.random.default_rng(seed), f.bounds[0]
    width = high - low
    while True:
        cma.fmin2(
            None,
            lambda: low + width * rng.uniform(0.1, 0.9, len(f.bounds)),
            width / 5,
            {"bounds": [low, high], "seed": int(rng.integers(1, 2**31)), "verbose": -9},
            restarts=9,
            bipop=True,
            parallel_objective=lambda points: [f(x) for x in points],
        )


def integer_cma(f: Recorder, seed: int) -> None:
    """pycma's own handling of whole variables, restarted with a doubled population."""
    import cma

    rng, (low, high) = np.random.default_rng(seed), f.bounds.T
    options = {"CMA_stds": high - low + f.whole, "integer_variables": np.flatnonzero(f.whole).tolist()}
    while True:
        cma.fmin2(
            None,
            lambda: low + (high - low) * rng.uniform(0.1, 0.9, len(low)),
            0.2,
            options | {"bounds": f.bounds.T.tolist(), "seed": int(rng.integers(1, 2**31)), "verbose": -9},
            restarts=9,
            parallel_objective=lambda points: [f(np.where(f.whole, np.round(x), x)) for x in points],
        )


def scipy_de(members_per_dim: int, share: float, f: Recorder, seed: int) -> None:
    """Each start evolves for a share of the remaining budget, and then polishes."""
    rng = np.random.default_rng(seed)
    while True:
        generations = int(share * (f.budget - f.evals) / (members_per_dim * len(f.bounds)))
        optimize.differential_evolution(
            lambda columns: np.array([f(x) for x in np.atleast_2d(columns.T)]),
            f.bounds,
            popsize=members_per_dim,
            maxiter=max(generations - 1, 0),
            tol=0,
            rng=rng,
            vectorized=True,
            updating="deferred",
        )


def ngopt(f: Recorder, seed: int) -> None:
    import nevergrad as ng

    np.random.seed(seed)  # noqa: NPY002 (its parts draw their seeds from the global generator)
    space = ng.p.Array(shape=(len(f.bounds),), lower=f.bounds[:, 0], upper=f.bounds[:, 1])
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Finished):
        optimizer = ng.optimizers.NGOpt(space, budget=f.budget)
        for _ in range(f.budget):
            candidate = optimizer.ask()
            optimizer.tell(candidate, f(candidate.value))
    del optimizer, candidate
    gc.collect()  # ends its threads, which would keep the process alive


def _has_stalled(bests: list[float], window: int) -> bool:
    """After pycma's `tolfunhist` and `tolstagnation`, on the best value of each generation."""
    if len(bests) >= window and np.ptp(bests[-window:]) < 1e-10:
        return True
    lag = max(window + 110, len(bests) // 5)
    return len(bests) >= lag and np.median(bests[-20:]) >= np.median(bests[-lag:][:20])


def cma_with_margin(f: Recorder, seed: int) -> None:
    """Restarted with a doubled population, and with a step of a fifth of each variable's range."""
    from cmaes import CMAwM

    rng, (low, high), dim = np.random.default_rng(seed), f.bounds.T, len(f.bounds)
    for restart in itertools.count():
        size, bests = (4 + int(3 * np.log(dim))) * 2**restart, []
        optimizer = CMAwM(
            low + (high - low) * rng.uniform(0.1, 0.9, dim),
            1.0,
            f.bounds,
            steps=f.whole.astype(float),
            seed=int(rng.integers(2**31)),
            population_size=size,
            cov=np.diag(((high - low + f.whole) / 5) ** 2),
        )
        # The margin keeps the worst value moving, so the library's own test of convergence is late.
        while not (optimizer.should_stop() or _has_stalled(bests, 10 + 30 * dim // size)):
            told = [(raw, f(x)) for x, raw in (optimizer.ask() for _ in range(size))]
            bests.append(min(value for _, value in told))
            optimizer.tell(told)
