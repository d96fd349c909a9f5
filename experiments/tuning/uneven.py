"""Four workers on trials whose times are lognormal, with σ = 1.2. A second call does only the rest.

python -m experiments.tuning.uneven          # the results, on a simulated clock
python -m experiments.tuning.uneven --idle   # the idle time of real processes, always anew
"""

import heapq
import sys
import time
import zlib

import numpy as np

import coa_jax as coa
from experiments import store
from experiments.tuning import benchmark, runner, tasks

WORKERS, SIGMA, TRIALS = 4, 1.2, 50
TABLE = store.Table(store.RESULTS / "tuning-uneven.csv.gz", runner.Key, benchmark.Run)
IDLE = store.RESULTS / "tuning-idle.json"
_MEDIAN_SECONDS, _TIMED_TRIALS, _TIMED_SEEDS = 0.2, 200, 3


def run(_tuner, name, seed):
    """A `Tuner` is asked whenever a worker comes free, which is what `asynchronous=True` does."""
    task, rng = tasks.make(name, seed), np.random.default_rng(seed)
    tuner, now, running = coa.Tuner(task.space, trials=TRIALS, seed=seed), 0, []
    asked = 0
    while not tuner.done:
        for params in tuner.ask(min(WORKERS - len(running), TRIALS - asked)):
            heapq.heappush(running, (now + rng.lognormal(0, SIGMA), asked := asked + 1, params))
        now, _, params = heapq.heappop(running)
        tuner.tell(params, task.observe(params))
    return benchmark.Run(float(f"{task.loss(tuner.result.best_params):.6g}"))


def idle_share(asynchronous, seed):
    """From the start of the first trial to the end of the last, and to the start of the last."""

    def objective(params):
        began = time.time()
        time.sleep(
            _MEDIAN_SECONDS * np.random.default_rng(zlib.crc32(repr(params).encode())).lognormal(0, SIGMA)
        )
        return coa.Evaluation(sum(x**2 for x in params.values()), info=(began, time.time()))

    space = {f"x{k}": coa.Float(-5, 5) for k in range(5)}
    options = {"trials": _TIMED_TRIALS, "workers": WORKERS, "asynchronous": asynchronous, "seed": seed}
    starts, ends = np.transpose([trial.info for trial in coa.tune(objective, space, **options).trials])
    return [
        round(1 - (np.minimum(ends, until) - starts).sum() / (WORKERS * (until - starts.min())), 4)
        for until in (ends.max(), starts.max())
    ]


if __name__ == "__main__":
    if sys.argv[1:] == ["--idle"]:
        modes = {"In generations": False, "Asynchronous": True}
        store.write_json(
            IDLE, {k: [idle_share(modes[k], seed) for seed in range(_TIMED_SEEDS)] for k in modes}
        )
    else:
        runner.main(__doc__, TABLE, run, ["asynchronous"], tasks.TASKS, seeds=5)
