"""Measure coa-jax beside its peers.

    pip install ".[bench]"
    python -m experiments.speed                  # about 40 minutes on two cores; it resumes if stopped
    python -m experiments.speed --quick --out quick.json

Run it while nothing else runs. It uses whatever device JAX finds.
"""

import argparse
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from experiments import speed_report, store

FUNCTIONS = ("sphere", "F5", "F21")


def _call(name: str, one_core: bool, arguments: tuple) -> Any:
    if one_core:  # before JAX starts, since it sizes its thread pools then
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    os.environ["COA_JAX_CACHE"] = "0"  # a first call is to include its compilation
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # minionpy prints from C++
    from experiments import measurements

    return getattr(measurements, name)(*arguments)


def measure(name: str, *arguments: Any, one_core: bool = False) -> Any:
    """Run a function of measurements.py in a fresh process."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as process:
        return process.submit(_call, name, one_core, arguments).result()


def sections(budget: int, repeats: int) -> dict[str, Callable[[], Any]]:
    def first_calls(runs: int) -> dict:
        names = ("coa-jax", "evosax", "mutax")
        rounds = [[measure("first_call", name, runs) for name in names] for _ in range(repeats)]
        return {name: list(samples) for name, samples in zip(names, zip(*rounds, strict=True), strict=True)}

    def scaling() -> dict:
        base = {"runs": 30, "dim": 30, "population": 30, "budget": budget}
        cases = {"base": base} | {name: base | {name: 10 * value} for name, value in base.items()}
        return {name: measure("scaling", *case.values(), repeats) for name, case in cases.items()}

    def throughput(one_core: bool) -> dict:
        return {f: measure("throughput", f, budget, repeats, one_core, one_core=one_core) for f in FUNCTIONS}

    pinned = {
        "one core": lambda: throughput(one_core=True),
        "suite": lambda: measure("suite", budget, one_core=True),
    }
    return {
        "versions": lambda: measure("versions") | {"cores": os.cpu_count()},
        "first call, 30 runs": lambda: first_calls(30),
        "first call, 1 run": lambda: first_calls(1),
        "single run": lambda: measure("single_run", budget, repeats),
        "cheap python": lambda: measure("cheap_python", budget // 3, repeats),
        "slow python": lambda: measure("slow_python", budget // 300, repeats),
        "all cores": lambda: throughput(one_core=False),
        **(pinned if hasattr(os, "sched_setaffinity") else {}),
        "scaling": scaling,
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--out", type=Path, default=Path("speed.json"), help="results; finished sections are kept"
    )
    parser.add_argument("--quick", action="store_true", help="a tenth of the budget, and one repeat")
    parser.add_argument(
        "--only", nargs="+", metavar="SECTION", choices=list(sections(0, 0)), help="measure just these"
    )
    parser.add_argument("--chart", type=Path, help="also draw the chart to this file")
    options = parser.parse_args()

    settings = {"budget": 30_000, "repeats": 1} if options.quick else {"budget": 300_000, "repeats": 3}
    results = store.read_json(options.out) or {"settings": settings}
    if results["settings"] != settings:
        parser.error(f"{options.out} holds results for {results['settings']}; choose another --out")
    for name, section in sections(**settings).items():
        if name not in results and name in (options.only or [name]):
            print(f"measuring: {name}", flush=True)
            results[name] = section()
            store.write_json(options.out, results)
    print(speed_report.tables(results))
    if options.chart:
        speed_report.chart(results, options.chart)


if __name__ == "__main__":
    main()
