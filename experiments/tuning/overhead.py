"""Time the tuners themselves, and the optax example with and without vmap. Each timing is a new process."""

import json
import statistics
import subprocess
import sys
import time

import numpy as np

from experiments import store

PATH = store.RESULTS / "tuning-overhead.json"
REPEATS, TRIALS = 3, 200


def own_time(tuner: str, kind: str) -> dict[str, float]:
    """Milliseconds per trial on an objective that costs next to nothing. Imports are not timed."""
    import coa_jax as coa
    import coa_jax.optuna
    from experiments.tuning import functions
    from experiments.tuning.tuners import TUNERS

    space, loss = functions.ellipsoid(np.random.default_rng(0))
    if kind == "floats":
        space = {f"x{k}": coa.Float(-5, 5) for k in range(10)}
        loss = lambda params: sum((x - 1) ** 2 for x in params.values())  # noqa: E731
    assert len(space) == 10 and coa.tune
    began = time.perf_counter()
    TUNERS[tuner](loss, space, TRIALS, 0)
    return {f"{tuner}, {kind}: ms per trial": 1000 * (time.perf_counter() - began) / TRIALS}


def training_time() -> dict[str, float]:
    """Seconds to train the example's 64 models in generations of 8, and the same models one by one."""
    import jax

    import coa_jax as coa
    from experiments.tuning.models import optax_example

    train, space = optax_example()["validation_loss"], optax_example()["SPACE"]
    coa.tune(lambda params: params["dropout"], space, trials=8, jit=True)  # JAX's own start is nobody's cost
    jax.eval_shape(lambda params: train(params), {name: kind.low for name, kind in space.items()})
    trials = coa.tune(train, space, trials=64, seed=0, jit=True).trials
    alone, seconds, values = jax.jit(train), [], []
    for trial in trials:
        began = time.perf_counter()
        values.append(float(alone(trial.params)))
        seconds.append(time.perf_counter() - began)
    began = time.perf_counter()
    for trial in trials[:4]:
        float(train(trial.params))
    return {
        "one by one without jit, scaled from 4 trials: s": (time.perf_counter() - began) * 16,
        "one by one: s": sum(seconds),
        "one by one, after the first 8: s": sum(seconds[8:]),
        "vmapped: s": sum(trial.seconds for trial in trials),
        "vmapped, after the first 8: s": sum(trial.seconds for trial in trials[8:]),
        "median relative difference of the losses": statistics.median(
            abs(value / trial.value - 1) for value, trial in zip(values, trials, strict=True)
        ),
    }


def main() -> None:
    jobs = [[tuner, kind] for kind in ("floats", "mixed") for tuner in ("TPE", "coa.tune", "COASampler")]
    samples = {}
    for job in [*jobs, ["optax"]] * REPEATS:
        command = [sys.executable, "-m", "experiments.tuning.overhead", *job]
        for name, value in json.loads(subprocess.check_output(command)).items():
            samples.setdefault(name, []).append(float(f"{value:.3g}"))
    store.write_json(PATH, samples)
    for name, values in samples.items():
        print(f"{name}: {statistics.median(values)}")


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        print(json.dumps(training_time() if sys.argv[1] == "optax" else own_time(*sys.argv[1:])))
