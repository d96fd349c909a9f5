"""Run the tuners on two objectives, for 100 trials. A second call does only the rest.

python -m experiments.tuning.fronts
"""

import functools
import math
from typing import NamedTuple

import moocore
import numpy as np
import optuna
from optuna import samplers

import coa_jax as coa
from experiments import store
from experiments.tuning import runner, tasks
from experiments.tuning.tuners import coa_sampler, suggest

TRIALS = 100


class Run(NamedTuple):
    hypervolume: float  # as a share of the box from the origin to the reference point


TABLE = store.Table(store.RESULTS / "tuning-fronts.csv.gz", runner.Key, Run)


def _zdt(shape, seed):
    """After Zitzler, Deb and Thiele (2000), in five variables, with the front moved inside the box."""
    centre = np.random.default_rng(seed).uniform(0.2, 0.8, 4)

    def losses(params):
        first, *others = params.values()
        distance = 1 + 9 * np.abs(others - centre).mean()
        return first, 1 + distance * shape(first / distance, first)

    return {f"x{k}": coa.Float(0, 1) for k in range(5)}, losses, (1.1, 3)


def _priced(name, cost, reference, seed):
    """A model's loss against a formula for its size."""
    task = tasks.make(name, seed)
    return task.space, lambda params: (task.loss(params), cost(params)), reference


TASKS = {
    "concave": functools.partial(_zdt, lambda ratio, _: 1 - ratio**2),
    "disconnected": functools.partial(
        _zdt, lambda ratio, first: 1 - ratio**0.5 - ratio * math.sin(10 * math.pi * first)
    ),
    "kernel-ridge-digits": functools.partial(
        _priced, "kernel-ridge-digits", lambda p: p["n_components"], (0.3, 160)
    ),
    "boosting-cancer": functools.partial(
        _priced,
        "boosting-cancer",
        lambda p: min(p["max_leaf_nodes"], 380 / p["min_samples_leaf"]) * p["max_features"],
        (0.3, 10),
    ),
    "knn-digits": functools.partial(
        _priced, "knn-digits-rough", lambda p: p["n_components"] + p["n_neighbors"] / 4, (0.4, 40)
    ),
}


def _tune(space, losses, seed):
    result = coa.tune(losses, space, trials=TRIALS, direction=["minimize"] * 2, seed=seed)
    return [trial.value for trial in result.front]


def _in_optuna(make_sampler, space, losses, seed):
    study = optuna.create_study(sampler=make_sampler(seed=seed), directions=["minimize"] * 2)
    study.optimize(lambda trial: losses(suggest(trial, space)), TRIALS)
    return [trial.values for trial in study.best_trials]


TUNERS = {
    "coa.tune": _tune,
    "COASampler": functools.partial(_in_optuna, coa_sampler),
    "TPE": functools.partial(_in_optuna, samplers.TPESampler),
    # Its default of 50 members would leave it two generations.
    "NSGA-II": functools.partial(_in_optuna, functools.partial(samplers.NSGAIISampler, population_size=15)),
}


def run(tuner, task, seed):
    space, losses, reference = TASKS[task](seed)
    front = np.array(TUNERS[tuner](space, losses, seed)) / reference
    return Run(float(f"{moocore.hypervolume(front, ref=[1, 1]):.6g}"))


if __name__ == "__main__":
    runner.main(__doc__, TABLE, run, TUNERS, TASKS, seeds=10)
