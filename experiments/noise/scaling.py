"""Time and peak memory of `auto` as the variables grow. Run it while nothing else runs.

    python -m experiments.noise.scaling

Each size has a fresh process. The figures go to experiments/results/auto-scaling.json.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from experiments import store

PATH = store.RESULTS / "auto-scaling.json"
DIMS, SECONDS, REPEATS = (1000, 10_000, 100_000), 4.0, 2


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )


def _ellipsoid(x: Any, scales: Any) -> Any:
    return ((scales * (x - 1)) ** 2).sum()


def measure(dim: int, seconds: float) -> dict[str, float]:
    """The memory is what the calls add to a process in which JAX has started, so it includes compiling."""
    import jax

    import coa_jax as coa

    bounds, scales = np.tile([-5.0, 5.0], (dim, 1)), np.logspace(0, 3, dim)
    jax.block_until_ready(jax.numpy.zeros(3) + 1)
    idle, calls = _peak_mb(), []
    for seed in range(1 + REPEATS):
        began = time.perf_counter()
        # The default budget brings in every engine, and the clock ends the call.
        result = coa.minimize(
            _ellipsoid, bounds, (scales,), method="auto", max_time=seconds, seed=seed, jit=True
        )
        calls.append((time.perf_counter() - began, result.nfev))
    return {
        "us_per_eval": round(1e6 * min(taken / evals for taken, evals in calls[1:]), 1),
        "first_seconds": round(calls[0][0], 1),
        "peak_mb": round(_peak_mb() - idle),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--dims", nargs="+", type=int, default=DIMS, help="numbers of variables")
    parser.add_argument("--seconds", type=float, default=SECONDS, help="of each call")
    parser.add_argument("--out", type=Path, default=PATH)
    options, figures = parser.parse_args(), {}
    os.environ["COA_JAX_CACHE"] = "0"  # so that every size compiles
    for dim in options.dims:
        with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as process:
            figures[dim] = process.submit(measure, dim, options.seconds).result()
        print(dim, figures[dim], flush=True)
        store.write_json(options.out, figures)


if __name__ == "__main__":
    main()
