"""Real models on the data sets that ship with scikit-learn. Each score is a loss."""

import functools
import runpy
from pathlib import Path

import numpy as np
from sklearn import datasets
from sklearn.decomposition import PCA
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingClassifier
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import RidgeClassifier, SGDRegressor
from sklearn.metrics import hinge_loss, log_loss, mean_squared_error
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVC, SVR

from coa_jax import Choice, Float, Int

SCALERS = {"standard": StandardScaler, "minmax": MinMaxScaler}


@functools.cache
def folds(name):
    x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    if name == "diabetes":
        x, y = StandardScaler().fit_transform(x), (y - y.mean()) / y.std()
    x, y = x[:900], y[:900]
    return [(x[a], y[a], x[b], y[b]) for a, b in KFold(3, shuffle=True, random_state=0).split(x)]


def validate(model, data, loss, count=3):
    return np.mean([loss(model.fit(x, y), *held_out) for x, y, *held_out in folds(data)[:count]])


def squared_error(model, x, y):
    return mean_squared_error(y, model.predict(x))


def _log_loss(model, x, y):
    return log_loss(y, model.predict_proba(x))


def _hinge_loss(model, x, y):
    return hinge_loss(y, model.decision_function(x))


def error_rate(model, x, y):
    return 1 - model.score(x, y)


def svr(params):
    return validate(SVR(max_iter=20_000, **params), "diabetes", squared_error)


def mlp(params):
    model = MLPClassifier(max_iter=15, batch_size=32, random_state=0, **params)
    return validate(make_pipeline(StandardScaler(), model), "wine", _log_loss, count=1)


def knn(params):
    reduce = PCA(params.pop("n_components"), whiten=params.pop("whiten"), svd_solver="covariance_eigh")
    model = KNeighborsClassifier(algorithm="brute", **params)
    return validate(make_pipeline(reduce, model), "digits", error_rate)


def svc(params):
    scaler = SCALERS[params.pop("scaler")]()
    return validate(make_pipeline(scaler, SVC(max_iter=20_000, **params)), "breast_cancer", _hinge_loss)


def boosting(params):
    model = HistGradientBoostingClassifier(max_iter=20, max_bins=32, random_state=0, **params)
    return validate(model, "breast_cancer", _log_loss, count=1)


def sgd(params):
    return validate(SGDRegressor(max_iter=10, tol=None, random_state=0, **params), "diabetes", squared_error)


def trees(params):
    return validate(ExtraTreesRegressor(15, random_state=0, **params), "diabetes", squared_error, count=1)


def kernel_ridge(params):
    scaler, classifier = SCALERS[params.pop("scaler")](), RidgeClassifier(params.pop("alpha"))
    model = make_pipeline(scaler, Nystroem(random_state=0, **params), classifier)
    return validate(model, "digits", error_rate, count=1)


@functools.cache
def optax_example():
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "tune_optax_mlp.py"))


@functools.cache
def _compiled_training():
    import jax

    return jax.jit(optax_example()["validation_loss"])


def optax_mlp(params):
    return float(_compiled_training()(params))


_GAMMA = Float(1e-4, 10, log=True)

# Each has its loss, its space, and the number of grid levels for each numeric parameter.
MODELS = {
    "svr-diabetes": (
        svr,
        {"C": Float(1e-2, 1e3, log=True), "gamma": _GAMMA, "epsilon": Float(1e-2, 2, log=True)},
        9,
    ),
    "mlp-wine": (
        mlp,
        {
            "hidden_layer_sizes": Int(2, 128, log=True),
            "learning_rate_init": Float(1e-4, 1, log=True),
            "alpha": Float(1e-5, 10, log=True),
            "activation": Choice(["relu", "tanh", "logistic"]),
            "solver": Choice({"adam": {}, "sgd": {"momentum": Float(0, 0.99)}}),
        },
        4,
    ),
    "knn-digits": (
        knn,
        {
            "n_components": Int(2, 60),
            "whiten": Choice([False, True]),
            "n_neighbors": Int(1, 50, log=True),
            "weights": Choice(["uniform", "distance"]),
            "metric": Choice(["euclidean", "manhattan", "cosine"]),
        },
        7,
    ),
    "svc-cancer": (
        svc,
        {
            "scaler": Choice(list(SCALERS)),
            "C": Float(1e-3, 1e3, log=True),
            "kernel": Choice(
                {
                    "linear": {},
                    "rbf": {"gamma": _GAMMA},
                    "sigmoid": {"gamma": _GAMMA},
                    "poly": {"gamma": _GAMMA, "degree": Int(2, 4), "coef0": Choice([0.0, 1.0])},
                }
            ),
        },
        8,
    ),
    "boosting-cancer": (
        boosting,
        {
            "learning_rate": Float(0.01, 2, log=True),
            "max_leaf_nodes": Int(2, 32, log=True),
            "min_samples_leaf": Int(1, 100, log=True),
            "l2_regularization": Float(1e-3, 100, log=True),
            "max_features": Float(0.05, 1),
        },
        4,
    ),
    "sgd-diabetes": (
        sgd,
        {
            "eta0": Float(1e-4, 1, log=True),
            "alpha": Float(1e-5, 10, log=True),
            "loss": Choice({"squared_error": {}, "huber": {"epsilon": Float(0.01, 3, log=True)}}),
            "penalty": Choice(["l1", "l2"]),
            "learning_rate": Choice({"constant": {}, "invscaling": {"power_t": Float(0.05, 0.9)}}),
        },
        6,
    ),
    "trees-diabetes": (
        trees,
        {
            "max_depth": Int(1, 20, log=True),
            "min_samples_leaf": Int(1, 50, log=True),
            "max_features": Float(0.1, 1),
            "ccp_alpha": Float(1e-4, 0.3, log=True),
            "bootstrap": Choice([False, True]),
        },
        5,
    ),
    "kernel-ridge-digits": (
        kernel_ridge,
        {
            "scaler": Choice(list(SCALERS)),
            "kernel": Choice(["rbf", "laplacian"]),
            "gamma": _GAMMA,
            "n_components": Int(10, 150, log=True),
            "alpha": Float(1e-7, 100, log=True),
        },
        6,
    ),
    "optax-mlp-digits": (optax_mlp, optax_example()["SPACE"], 6),
}
