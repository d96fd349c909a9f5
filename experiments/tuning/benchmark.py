"""Run the tuners on the tasks. Each finished run is stored at once, and a second call does only the rest.

python -m experiments.tuning.benchmark
python -m experiments.tuning.benchmark --tuners GP --seeds 2 --budgets 50 100    # needs torch
"""

import argparse
import itertools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from experiments import store
from experiments.tuning import tasks
from experiments.tuning.tuners import SIZED_TO_THE_BUDGET, TUNERS

BUDGETS = (50, 100, 200)


class Key(NamedTuple):
    tuner: str
    task: str
    seed: int
    trials: int


class Run(NamedTuple):
    loss: float


TABLE = store.Table(store.RESULTS / "tuning.csv.gz", Key, Run)


def run(tuner: str, name: str, seed: int, budgets: Iterable[int]) -> dict[int, float]:
    """The true loss of the setting that looked best. Under noise, that does not reward a lucky draw."""
    losses, trials = {}, []
    for budget in sorted(budgets, reverse=True):
        if not trials or tuner in SIZED_TO_THE_BUDGET:
            task = tasks.make(name, seed)
            trials = TUNERS[tuner](task.observe, task.space, budget, seed)
        scored = [trial for trial in trials[:budget] if trial[1] is not None and math.isfinite(trial[1])]
        losses[budget] = float(task.loss(min(scored, key=lambda trial: trial[1])[0])) if scored else math.inf
    return losses


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--tuners", nargs="+", choices=TUNERS, default=[name for name in TUNERS if name != "GP"]
    )
    parser.add_argument("--tasks", nargs="+", choices=tasks.ALL, default=list(tasks.ALL))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--budgets", nargs="+", type=int, choices=BUDGETS, default=BUDGETS)
    parser.add_argument("--out", type=Path, default=TABLE.path)
    options = parser.parse_args(arguments)
    table = TABLE._replace(path=options.out)
    stored = store.read(table)
    for seed, name, tuner in itertools.product(range(options.seeds), options.tasks, options.tuners):
        if name not in tasks.TASKS and tuner not in ("coa.tune", "TPE"):
            continue
        budgets = [budget for budget in options.budgets if name in tasks.TASKS or budget <= 100]
        if missing := {budget for budget in budgets if Key(tuner, name, seed, budget) not in stored}:
            losses = run(tuner, name, seed, missing)
            store.update(table, {Key(tuner, name, seed, n): [Run(float(f"{losses[n]:.6g}"))] for n in losses})


if __name__ == "__main__":
    main()
