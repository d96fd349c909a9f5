"""The plain functions that `coco.record` runs: ours, and the peers for whole variables."""

import itertools

import numpy as np

from coa_jax.study.rivals import Meter
from experiments.rivals import Bounds


def ours(
    method: str, f: Meter, bounds: Bounds, max_evals: int, seed: int, whole: np.ndarray | None = None
) -> None:
    import coa_jax as coa

    coa.minimize(
        f, bounds, method=method, max_evals=max_evals, seed=seed, integrality=whole, jit=False, batched=True
    )


def integer_cma(f: Meter, bounds: Bounds, max_evals: int, seed: int, whole: np.ndarray) -> None:
    """pycma's own handling of whole variables, restarted with a doubled population."""
    import cma

    rng, (low, high) = np.random.default_rng(seed), np.transpose(bounds)
    options = {"CMA_stds": high - low + whole, "integer_variables": np.flatnonzero(whole).tolist()}
    while True:
        cma.fmin2(
            None,
            lambda: low + (high - low) * rng.uniform(0.1, 0.9, len(low)),
            0.2,
            options
            | {"bounds": [low.tolist(), high.tolist()], "seed": int(rng.integers(1, 2**31)), "verbose": -9},
            restarts=9,
            parallel_objective=lambda points: f(np.where(whole, np.round(points), points)).tolist(),
        )


def _has_stalled(bests: list[float], window: int) -> bool:
    """After pycma's `tolfunhist` and `tolstagnation`, on the best value of each generation."""
    if len(bests) >= window and np.ptp(bests[-window:]) < 1e-10:
        return True
    lag = max(window + 110, len(bests) // 5)
    return len(bests) >= lag and np.median(bests[-20:]) >= np.median(bests[-lag:][:20])


def cma_with_margin(f: Meter, bounds: Bounds, max_evals: int, seed: int, whole: np.ndarray) -> None:
    """Restarted with a doubled population, and with a step of a fifth of each variable's range."""
    from cmaes import CMAwM

    rng, (low, high), dim = np.random.default_rng(seed), np.transpose(bounds), len(bounds)
    for restart in itertools.count():
        size, bests = (4 + int(3 * np.log(dim))) * 2**restart, []
        optimizer = CMAwM(
            low + (high - low) * rng.uniform(0.1, 0.9, dim),
            1.0,
            np.array(bounds),
            steps=whole.astype(float),
            seed=int(rng.integers(2**31)),
            population_size=size,
            cov=np.diag(((high - low + whole) / 5) ** 2),
        )
        # The margin keeps the worst value moving, so the library's own test of convergence is late.
        while not (optimizer.should_stop() or _has_stalled(bests, 10 + 30 * dim // size)):
            told = [(raw, f(x)) for x, raw in (optimizer.ask() for _ in range(size))]
            bests.append(min(value for _, value in told))
            optimizer.tell(told)
