"""What an evaluation costs in COA+ and in COA, on CEC 2017 at D = 30. Run it on a quiet machine."""

import time

import coa_jax as coa
from coa_jax.benchmarks.cec import NUMBERS as CEC_NUMBERS
from experiments import store

PATH = store.RESULTS / "quality-cost.json"
DIM, BUDGET, RUNS, REPEATS = 30, 300_000, 16, 2
NUMBERS = CEC_NUMBERS[::4]  # COA+ takes a while to compile with each


def _seconds(method: str, number: int, seed: int) -> float:
    f = coa.benchmarks.cec2017(number, DIM)
    began = time.perf_counter()
    coa.minimize(f, f.bounds, method=method, max_evals=BUDGET, runs=RUNS, seed=seed)
    return time.perf_counter() - began


def _timing(method: str, number: int) -> dict[str, float]:
    first, *warm = (_seconds(method, number, seed) for seed in range(1 + REPEATS))
    return {"ns": round(1e9 * min(warm) / (RUNS * BUDGET)), "compile_seconds": round(first - min(warm), 1)}


def measure() -> dict[str, dict[str, dict[str, float]]]:
    """All in one process, so that the ratios mean something."""
    return {f"F{n}": {method: _timing(method, n) for method in ("coa", "coa-plus")} for n in NUMBERS}
