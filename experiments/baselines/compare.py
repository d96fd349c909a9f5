"""Check six of the built-in methods on CEC 2017, against published results and other libraries.

    pip install ".[bench]"
    python -m experiments.baselines --published TABLE.csv

TABLE.csv has the columns algorithm, dim, function, mean_error, std_error, runs and budget. Without it, the
verdicts that need it stay as they are. Only runs that are missing from baselines.csv.gz are made, so the
script resumes if stopped. After changing a method, pass --redo NAME.
"""

import argparse
import csv
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

import coa_jax as coa
from experiments import store
from experiments.cec_runs import final_errors
from experiments.markdown_table import markdown_table

FUNCTIONS = (1, *range(3, 31))
LIMIT = 100.0  # of the box, in each variable
SOLVED = 1e-8  # a smaller error counts as 0, by the competition's rules
TIE = 1e-6  # means that are closer agree
SIGNIFICANCE = 0.01
OURS, PUBLISHED = "coa-jax", "published"


class Key(NamedTuple):
    method: str
    source: str  # whose implementation
    dim: int
    budget: int
    function: int


class Run(NamedTuple):
    run: int
    error: float


class Verdict(NamedTuple):
    verdict: str
    p: float


# Verdicts are stored too, because the published table that half of them need is not ours to keep.
def tables_in(folder: Path) -> tuple[store.Table, store.Table]:
    return (
        store.Table(folder / "baselines.csv.gz", Key, Run),
        store.Table(folder / "baselines-verdicts.csv", Key, Verdict),
    )


class Check(NamedTuple):
    method: str
    reference: str
    dim: int
    budget: int
    runs: int
    reference_runs: int | None = None

    def cell(self, source: str, number: int) -> Key:
        return Key(self.method, source, self.dim, self.budget, number)


class Sample(NamedTuple):
    mean: float
    deviation: float
    runs: int

    @classmethod
    def of(cls, runs: list[Run]) -> "Sample":
        errors = [run.error for run in runs]
        return cls(float(np.mean(errors)), float(np.std(errors, ddof=1)), len(errors))


CHECKS = (
    Check("lshade-spacma", PUBLISHED, 10, 100_000, 30),
    Check("jso", PUBLISHED, 10, 100_000, 30),
    Check("l-srtde", "minionpy", 10, 50_000, 30, 20),
    Check("l-shade", "minionpy", 10, 50_000, 30, 20),
    Check("cma-es", "cma", 10, 10_000, 30, 10),
    Check("de", "scipy", 10, 20_000, 30, 15),
    Check("lshade-spacma", PUBLISHED, 30, 300_000, 20),
    Check("jso", PUBLISHED, 30, 300_000, 20),
)


def run_ours(check: Check, number: int) -> np.ndarray:
    return final_errors(check.method, number, check.dim, check.budget, check.runs)


class Metered:
    """minionpy's C++ objective, which keeps the best value within the budget. The peers can overshoot it."""

    def __init__(self, check: Check, number: int) -> None:
        import minionpy

        self.function = minionpy.CEC2017Functions(number, check.dim)
        self.left, self.best = check.budget, np.inf

    def __call__(self, points: list) -> list[float]:
        values = self.function(points)
        self.best = min([self.best, *values[: max(self.left, 0)]])
        self.left -= len(values)
        return values


def run_minionpy(check: Check, objective: Metered, seed: int) -> None:
    import minionpy

    method, members = {"l-shade": (minionpy.LSHADE, 18), "l-srtde": (minionpy.LSRTDE, 20)}[check.method]
    options = {"population_size": members * check.dim, "x_tol": 0.0}
    if check.method == "l-shade":
        options["bound_strategy"] = "reflect-random"  # the nearest that it has to the authors' midpoint
    bounds = [(-LIMIT, LIMIT)] * check.dim
    method(objective, bounds, maxevals=check.budget, seed=seed, options=options).optimize()


def run_cma(check: Check, objective: Metered, seed: int) -> None:
    import cma

    rng = np.random.default_rng(seed)
    options = {"bounds": [-LIMIT, LIMIT], "CMA_active": False, "verbose": -9, "seed": np.nan}
    options["randn"] = lambda *shape: rng.standard_normal(shape)
    while objective.left > 0:
        strategy = cma.CMAEvolutionStrategy(rng.uniform(-LIMIT, LIMIT, check.dim), 0.3 * 2 * LIMIT, options)
        while objective.left > 0 and not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, objective(np.array(points).tolist()))


def run_scipy(check: Check, objective: Metered, seed: int) -> None:
    rng, ours = np.random.default_rng(seed), coa.METHODS["de"]()
    optimize.differential_evolution(
        lambda columns: np.array(objective(columns.T.tolist())),
        [(-LIMIT, LIMIT)] * check.dim,
        strategy="rand1bin",
        mutation=ours.f,
        recombination=ours.cr,
        init=rng.uniform(-LIMIT, LIMIT, (ours.pop_size, check.dim)),
        maxiter=check.budget // ours.pop_size - 1,
        tol=0,
        polish=False,
        updating="deferred",
        vectorized=True,
        seed=rng,
    )


def run_reference(check: Check, number: int) -> np.ndarray:
    run = {"minionpy": run_minionpy, "cma": run_cma, "scipy": run_scipy}[check.reference]
    objectives = [Metered(check, number) for _ in range(check.reference_runs or 0)]
    for seed, objective in enumerate(objectives):
        run(check, objective, 1000 * number + seed)
    return np.array([objective.best for objective in objectives]) - 100 * number


def verdict(ours: Sample, theirs: Sample) -> tuple[str, float]:
    """How ours compares by Welch's test, and the p-value."""
    if abs(ours.mean - theirs.mean) < TIE:
        return "agrees", 1.0
    p = float(stats.ttest_ind_from_stats(*ours, *theirs, equal_var=False).pvalue)
    return "agrees" if p >= SIGNIFICANCE else "better" if ours.mean < theirs.mean else "worse", p


def read_published(path: Path) -> dict[Key, Sample]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    samples = {}
    for row in rows:
        check = Check(
            row["algorithm"].lower(), PUBLISHED, int(row["dim"]), int(row["budget"]), int(row["runs"])
        )
        sample = Sample(float(row["mean_error"]), float(row["std_error"]), check.runs)
        samples[check.cell(PUBLISHED, int(row["function"]))] = sample
    return samples


def measure(check: Check, table: store.Table) -> None:
    sources = {OURS: run_ours} | ({} if check.reference == PUBLISHED else {check.reference: run_reference})
    stored = store.read(table)
    for source, run in sources.items():
        for number in FUNCTIONS:
            if (key := check.cell(source, number)) not in stored:
                errors = (0.0 if error < SOLVED else float(f"{error:.10g}") for error in run(check, number))
                store.update(table, {key: [Run(*each) for each in enumerate(errors)]})


def judge(check: Check, samples: dict[Key, Sample]) -> dict[Key, list[Verdict]]:
    """The verdicts for which both samples are at hand."""
    verdicts = {}
    for number in FUNCTIONS:
        if (key := check.cell(check.reference, number)) in samples:
            word, p = verdict(samples[check.cell(OURS, number)], samples[key])
            verdicts[key] = [Verdict(word, float(f"{p:.2g}"))]
    return verdicts


def summary_row(check: Check, verdicts: store.Cells) -> list:
    keys = (check.cell(check.reference, number) for number in FUNCTIONS)
    words = {key.function: verdicts[key][0].verdict for key in keys if key in verdicts}
    better, worse = (
        ", ".join(f"F{number}" for number in words if words[number] == word) or "none"
        for word in ("better", "worse")
    )
    runs = f"{check.runs} and {check.reference_runs}" if check.reference_runs else check.runs
    agreeing = Counter(words.values())["agrees"]
    return [
        f"`{check.method}`",
        check.reference,
        check.dim,
        f"{check.budget:,}",
        runs,
        agreeing,
        better,
        worse,
    ]


def summary(checks: Iterable[Check], verdicts: store.Cells) -> str:
    header = ["Method", "Reference", "D", "Evaluations", "Runs", "Agrees on", "Better on", "Worse on"]
    return markdown_table(header, (summary_row(check, verdicts) for check in checks))


def main(arguments: list[str] | None = None) -> None:
    names = sorted({check.method for check in CHECKS})
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--published", type=Path, help="the table of published errors")
    parser.add_argument("--out", type=Path, default=store.RESULTS, help="the folder of the two tables")
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="check only these methods")
    parser.add_argument("--redo", nargs="+", choices=names, default=[], help="discard our runs of these")
    options = parser.parse_args(arguments)
    published = read_published(options.published) if options.published else {}

    errors, verdicts = tables_in(options.out)
    if stale := {(name, OURS) for name in options.redo}:
        stored = store.read(errors)
        store.write(errors, {key: stored[key] for key in stored if (key.method, key.source) not in stale})
    checks = [check for check in CHECKS if check.method in options.only]
    for check in checks:
        measure(check, errors)
        samples = {key: Sample.of(runs) for key, runs in store.read(errors).items()}
        store.update(verdicts, judge(check, samples | published))
    print(summary(checks, store.read(verdicts)))


if __name__ == "__main__":
    main()
