"""Run the tuners on learning curves, for the same total of epochs. A second call does only the rest.

python -m experiments.tuning.pruning
"""

import functools
import math
from typing import NamedTuple

import optuna
from optuna import pruners, samplers

import coa_jax as coa
from experiments import store
from experiments.tuning import curves, runner
from experiments.tuning.curves import EPOCHS
from experiments.tuning.tuners import coa_sampler, suggest

BUDGET = 20 * EPOCHS


class Run(NamedTuple):
    loss: float  # the best of a trial that ran to its end
    trials: int


TABLE = store.Table(store.RESULTS / "tuning-pruning.csv.gz", runner.Key, Run)


def _tune(space, curve, seed, epochs=BUDGET, prune=True):
    result = coa.tune(lambda params: iter(curve(params)), space, max_steps=epochs, prune=prune, seed=seed)
    return result.best_value, len(result.trials)


def _in_optuna(make_sampler, make_pruner, space, curve, seed):
    # Hyperband draws each trial's bracket from the study's name.
    study = optuna.create_study(sampler=make_sampler(seed=seed), pruner=make_pruner(), study_name=str(seed))
    best, spent = math.inf, 0
    while spent + EPOCHS <= BUDGET:
        trial = study.ask()
        for epoch, loss in enumerate(curve(suggest(trial, space)), 1):
            spent += 1
            trial.report(loss, epoch)
            if epoch < EPOCHS and trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
        else:
            study.tell(trial, loss)
            best = min(best, loss)
    return best, len(study.trials)


PRUNERS = {"Hyperband": lambda: pruners.HyperbandPruner(1, EPOCHS), "median": pruners.MedianPruner}
TUNERS = {
    "coa.tune": _tune,
    "unpruned": functools.partial(_tune, prune=False),
    "unpruned, 3 times the epochs": functools.partial(_tune, epochs=3 * BUDGET, prune=False),
} | {
    f"{name}, {pruner}": functools.partial(_in_optuna, sampler, PRUNERS[pruner])
    for name, sampler in {"TPE": samplers.TPESampler, "COASampler": coa_sampler}.items()
    for pruner in PRUNERS
}


def run(tuner, task, seed):
    loss, trials = TUNERS[tuner](*curves.make(task, seed), seed)
    return Run(float(f"{loss:.6g}"), trials)


if __name__ == "__main__":
    runner.main(__doc__, TABLE, run, TUNERS, curves.TASKS, seeds=10)
