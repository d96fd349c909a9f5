"""The measurements of speed.py. Each runs in a process of its own and returns plain data."""

import importlib
import resource
import statistics
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from typing import Any

import jax
import numpy as np

import coa_jax as coa
from coa_jax.benchmarks.cec import NUMBERS
from experiments import contenders
from experiments.contenders import Work

DIM, RUNS = 30, 30
JAX_CONTENDERS = {"coa-jax": contenders.ours, "evosax": contenders.evosax, "mutax": contenders.mutax}


@contextmanager
def _compile_seconds() -> Iterator[list[float]]:
    seconds: list[float] = []

    def listen(event: str, duration: float, **_: object) -> None:
        if event.endswith("backend_compile_duration"):
            seconds.append(duration)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seconds
    jax.monitoring.unregister_event_duration_listener(listen)


def _timed(work: Work, seed: int) -> tuple[float, int]:
    began = time.perf_counter()
    evaluations = work(seed)
    return time.perf_counter() - began, evaluations


def _race(works: dict[str, Work], repeats: int) -> dict:
    """Warm nanoseconds per evaluation. Contenders take turns, so that a slow spell hits them all."""
    report: dict = {}
    for name, work in works.items():
        with _compile_seconds() as seconds:
            work(None)
        report[name] = {"compile_s": round(sum(seconds), 2), "samples_ns": []}
    for seed in range(1, repeats + 1):
        for name, work in works.items():
            elapsed, evaluations = _timed(work, seed)
            report[name]["samples_ns"].append(round(1e9 * elapsed / evaluations, 1))
    return {name: entry | {"ns": statistics.median(entry["samples_ns"])} for name, entry in report.items()}


def versions() -> dict:
    packages = ["jax", "jaxlib", "evosax", "mutax", "scipy", "minionpy"]
    machine = {"python": sys.version.split()[0], "device": jax.devices()[0].device_kind}
    return machine | {name: metadata.version(name) for name in packages}


def throughput(function: str, budget: int, repeats: int, with_limit: bool) -> dict:
    sphere = function == "sphere"
    problem = coa.benchmarks.sphere(DIM) if sphere else coa.benchmarks.cec2017(int(function[1:]), DIM)
    makers = JAX_CONTENDERS | ({"objective alone": contenders.objective_alone} if with_limit else {})
    return _race({name: make(problem, RUNS, budget) for name, make in makers.items()}, repeats)


def single_run(budget: int, repeats: int) -> dict:
    problem = coa.benchmarks.sphere(DIM)
    scipy = contenders.scipy_de(
        lambda x: np.einsum("ij,ij->j", x, x), problem, budget, vectorized=True, updating="deferred"
    )
    return _race({"coa-jax": contenders.ours(problem, None, budget), "scipy": scipy}, repeats)


def suite(budget: int) -> dict:
    """One pass over CEC 2017. Ours is timed in three parts, each followed by a whole pass of the peer."""
    ours, peer = {}, []
    for position, number in enumerate(NUMBERS, 1):
        problem = coa.benchmarks.cec2017(number, DIM)
        work = contenders.ours(problem, RUNS, budget)
        work(None)
        elapsed, evaluations = _timed(work, 0)
        ours[f"F{number}"] = round(1e9 * elapsed / evaluations, 1)
        if position in (5, 15, 25):
            elapsed, evaluations = _timed(contenders.minionpy_suite(DIM, budget), 0)
            peer.append(round(1e9 * elapsed / evaluations, 1))
    return {
        "coa-jax": {"ns": round(statistics.mean(ours.values()), 1), "by_function_ns": ours},
        "minionpy": {"ns": statistics.median(peer), "samples_ns": peer},
    }


def first_call(name: str, runs: int) -> float:
    """Seconds for the first call in a process, after the imports and with JAX's backend started."""
    importlib.import_module("coa_jax.api.minimize")
    work = JAX_CONTENDERS[name](coa.benchmarks.cec2017(5, 10), runs, 10_000)
    jax.block_until_ready(jax.numpy.zeros(3) + 1)
    return round(_timed(work, 0)[0], 2)


def scaling(runs: int, dim: int, population: int, budget: int, repeats: int) -> dict:
    work = contenders.ours(coa.benchmarks.sphere(dim), runs, budget, method=coa.COA(pop_size=population))
    each = _race({"coa-jax": work}, repeats)["coa-jax"]["ns"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": round(each * runs * budget / 1e9, 2), "peak_mb": round(peak / 1e6)}


def _on_host(fun: Any, budget: int, workers: int = 1) -> Work:
    def work(seed: int | None) -> int:
        bounds, evaluations = coa.benchmarks.sphere(10).bounds, 100 if seed is None else budget
        return coa.minimize(fun, bounds, max_evals=evaluations, seed=seed, jit=False, workers=workers).nfev

    return work


def cheap_python(budget: int, repeats: int) -> dict:
    def fun(x: np.ndarray) -> float:
        return float(x @ x)

    problem = coa.benchmarks.sphere(10)
    works = {
        f"scipy, {mode}": contenders.scipy_de(fun, problem, budget, updating=mode)
        for mode in ("immediate", "deferred")
    }
    return _race({"coa-jax": _on_host(fun, budget), **works}, repeats)


def slow_python(budget: int, repeats: int) -> dict:
    def fun(x: np.ndarray) -> float:
        until = time.process_time() + 0.02  # real work for a core, not a sleep
        while time.process_time() < until:
            pass
        return float(x @ x)

    return _race({"1 worker": _on_host(fun, budget), "2 workers": _on_host(fun, budget, 2)}, repeats)
