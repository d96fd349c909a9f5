"""Learning curves of 27 epochs. Six are recorded from real models on a grid, and two are formulas."""

import functools
import math
import zlib

import numpy as np
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingClassifier
from sklearn.linear_model import SGDClassifier
from sklearn.metrics import log_loss
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.preprocessing import StandardScaler

from coa_jax import Choice, Float, Int
from experiments import store
from experiments.tuning import tables
from experiments.tuning.models import folds

EPOCHS = 27
TABLE = tables.TABLE._replace(path=store.RESULTS / "tuning-curve-grids.csv.gz")


@functools.cache
def _split(data):
    x, y, held_x, held_y = folds(data)[0]
    scaler = StandardScaler().fit(x)
    return scaler.transform(x), y, scaler.transform(held_x), held_y


def _epochs(model, data):
    x, y, held_x, held_y = _split(data)
    curve = []
    for _ in range(EPOCHS):
        try:
            if data == "diabetes":
                curve.append(np.mean((model.partial_fit(x, y).predict(held_x) - held_y) ** 2))
            else:
                chances = model.partial_fit(x, y, classes=np.unique(y)).predict_proba(held_x)
                curve.append(-np.log(chances[np.arange(len(held_y)), held_y] + 1e-15).mean())
        except ValueError:  # the weights overflowed
            curve.append(math.inf)
    return np.fmin(curve, 100)


def mlp(data, params):
    kind = MLPRegressor if data == "diabetes" else MLPClassifier
    return _epochs(kind(batch_size=64, random_state=np.random.RandomState(0), **params), data)


def logistic(params):
    model = SGDClassifier("log_loss", penalty="elasticnet", random_state=0, **params)
    return _epochs(model, "breast_cancer")


def boosted_classes(params):
    """An epoch is two trees."""
    x, y, held_x, held_y = _split("breast_cancer")
    model = HistGradientBoostingClassifier(max_iter=2 * EPOCHS, max_bins=32, random_state=0, **params)
    return [log_loss(held_y, each) for each in list(model.fit(x, y).staged_predict_proba(held_x))[1::2]]


def boosted_regression(params):
    x, y, held_x, held_y = _split("diabetes")
    model = GradientBoostingRegressor(n_estimators=2 * EPOCHS, random_state=0, **params).fit(x, y)
    return [np.mean((each - held_y) ** 2) for each in model.staged_predict(held_x)][1::2]


_NETWORK = {
    "learning_rate_init": Float(1e-4, 0.3, log=True),
    "alpha": Float(1e-4, 10, log=True),
    "hidden_layer_sizes": Int(4, 64, log=True),
}
_TREES = {
    "learning_rate": Float(0.01, 1, log=True),
    "max_leaf_nodes": Int(2, 16, log=True),
    "min_samples_leaf": Int(2, 80, log=True),
    "max_features": Float(0.1, 1),
}
# Each has its curve, its space, and the number of grid levels for each numeric parameter.
MODELS = {
    "mlp-digits": (functools.partial(mlp, "digits"), _NETWORK, 6),
    "boosting-diabetes": (boosted_regression, _TREES, 4),
    "logistic-cancer": (
        logistic,
        {
            "eta0": Float(1e-5, 1, log=True),
            "alpha": Float(1e-6, 1, log=True),
            "l1_ratio": Float(0, 1),
            "learning_rate": Choice(["constant", "invscaling"]),
        },
        5,
    ),
    "mlp-diabetes": (
        functools.partial(mlp, "diabetes"),
        _NETWORK | {"activation": Choice(["relu", "tanh"])},
        5,
    ),
    "mlp-cancer": (
        functools.partial(mlp, "breast_cancer"),
        _NETWORK | {"solver": Choice(["adam", "sgd"])},
        5,
    ),
    "boosting-cancer": (boosted_classes, _TREES, 4),
}


def _formula(decay, noise, rng):
    """A higher rate falls faster, to a higher floor. Three more parameters move the floor alone."""
    shift, centre = rng.uniform(-0.5, 0.5), rng.uniform(0.2, 0.8, 3)
    space = {"rate": Float(1e-4, 1, log=True)} | {f"x{k}": Float(0, 1) for k in range(3)}

    def curve(params):
        speed = params["rate"] * 10 ** (1.5 + shift)
        misfit = (np.array([params[f"x{k}"] for k in range(3)]) - centre) ** 2 @ [1, 0.5, 0.2]
        floor = 0.1 + 0.15 * math.log1p(2 * speed) + misfit
        luck = np.random.default_rng(zlib.crc32(repr(sorted(params.items())).encode()))
        return (floor + (2.3 - floor) * decay(speed * np.arange(1, EPOCHS + 1))) * luck.lognormal(
            0, noise, EPOCHS
        )

    return space, curve


def _recorded(name):
    curve = tables.tabulated(name, *MODELS[name], TABLE)
    return lambda rng: (MODELS[name][1], curve)


DEVELOPMENT = {name: _recorded(name) for name in list(MODELS)[:3]} | {
    "exponential": functools.partial(_formula, lambda time: np.exp(-time), 0.002),
    "power-law": functools.partial(_formula, lambda time: (1 + time) ** -1.5, 0.02),
}
HELD_OUT = {name: _recorded(name) for name in list(MODELS)[3:]}
TASKS = DEVELOPMENT | HELD_OUT


def make(name, seed):
    """The space, and the function from a setting to its whole curve."""
    return TASKS[name](np.random.default_rng([seed, *name.encode()]))
