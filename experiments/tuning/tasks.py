"""The tasks, and which of them the search was developed on."""

import functools
import math
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from experiments.tuning import functions, tables
from experiments.tuning.models import MODELS
from experiments.tuning.pipelines import PIPELINES


class Task(NamedTuple):
    space: dict
    loss: Callable  # what a setting is worth; NaN where it fails
    observe: Callable  # what the tuner is told


def _model(name):
    model = (MODELS | PIPELINES)[name]
    loss = tables.tabulated(name, *model)
    return lambda rng: (model[1], loss)


def _rough(name):
    """Like an error rate on 900 samples: in steps, and uneven from one setting to the next."""
    loss = tables.tabulated(name, *MODELS[name])

    def rough(params):
        luck = np.random.default_rng(zlib.crc32(repr(sorted(params.items())).encode()))
        return round(900 * loss(params) * luck.lognormal(0, 0.05)) / 900

    return lambda rng: (MODELS[name][1], rough)


def _exact(value, rng):
    return value


def _noisy(value, rng):
    return value + 0.03 * rng.normal()


def _unreliable(value, rng):
    """Noise of 10%, one result in twenty far too high, and one trial in ten lost."""
    luck, noise, outlier = rng.random(), rng.lognormal(0, 0.1), 1 + 10 * rng.pareto(1)
    return math.nan if luck < 0.1 else value * noise * (outlier if luck > 0.95 else 1)


def _jittery(value, rng):
    return value * math.exp(0.03 * rng.standard_t(3))


def _scattered(value, rng):
    return value * rng.lognormal(0, 0.1)


def _models(*names):
    return {name: (_model(name), _exact) for name in names}


DEVELOPMENT = _models("svr-diabetes", "mlp-wine") | {
    "knn-digits-rough": (_rough("knn-digits"), _exact),
    "rosenbrock": (functions.rosenbrock, _exact),
    "ellipsoid": (functions.ellipsoid, _exact),
    "ellipsoid-unreliable": (functions.ellipsoid, _unreliable),
    "rastrigin": (functions.rastrigin, _exact),
    "branches": (functions.branches, _exact),
    "cliff": (functions.cliff, _exact),
    "plateau-noisy": (functions.plateau, _noisy),
    "switches": (functions.switches, _exact),
}
HELD_OUT = _models(
    "svc-cancer",
    "boosting-cancer",
    "sgd-diabetes",
    "trees-diabetes",
    "kernel-ridge-digits",
    "optax-mlp-digits",
) | {
    "ackley": (functions.ackley, _exact),
    "levy-unreliable": (functions.levy, _unreliable),
    "styblinski": (functions.styblinski, _exact),
    "training-noisy": (functions.training, _jittery),
    "peaks": (functions.peaks, _exact),
}


TASKS = DEVELOPMENT | HELD_OUT
# Two kinds that get tables of their own. The first two pipelines served development.
CHOICES = _models(*PIPELINES)
NOISY = {
    f"{name}-noisy": (_model(name), _scattered)
    for name in ("svc-cancer", "boosting-cancer", "kernel-ridge-digits", "optax-mlp-digits")
}
ALL = TASKS | CHOICES | NOISY


def make(name, seed):
    """A seed fixes the task's optimum and its noise, so every tuner meets the same ones."""
    build, disturb = ALL[name]
    rng = np.random.default_rng([seed, *name.encode()])
    space, loss = build(rng)
    observe = functools.partial(disturb, rng=rng)
    return Task(space, loss, lambda params: float(observe(loss(params))))
