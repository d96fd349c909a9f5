"""Pipelines that choose among four models, each with parameters of its own. Each score is a loss."""

import functools

from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor
from sklearn.linear_model import Ridge, RidgeClassifier
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR

from coa_jax import Choice, Float, Int
from experiments.tuning.models import error_rate, squared_error, validate

_CLASSIFIERS = {
    "linear": RidgeClassifier,
    "neighbours": KNeighborsClassifier,
    "trees": functools.partial(ExtraTreesClassifier, 15, random_state=0),
    "svm": functools.partial(SVC, max_iter=20_000),
}
_REGRESSORS = {
    "linear": Ridge,
    "neighbours": KNeighborsRegressor,
    "trees": functools.partial(ExtraTreesRegressor, 15, random_state=0),
    "svm": functools.partial(SVR, max_iter=20_000),
}
SPACE = {
    "model": Choice(
        {
            "linear": {"alpha": Float(1e-3, 1e4, log=True)},
            "neighbours": {"n_neighbors": Int(1, 60, log=True), "weights": Choice(["uniform", "distance"])},
            "trees": {"max_depth": Int(1, 20, log=True), "max_features": Float(0.05, 1)},
            "svm": {"C": Float(1e-3, 1e3, log=True), "gamma": Float(1e-5, 10, log=True)},
        }
    )
}


def pipeline(data, params):
    kinds, loss = (_REGRESSORS, squared_error) if data == "diabetes" else (_CLASSIFIERS, error_rate)
    return validate(make_pipeline(StandardScaler(), kinds[params.pop("model")](**params)), data, loss)


PIPELINES = {
    f"pipeline-{data.removeprefix('breast_')}": (functools.partial(pipeline, data), SPACE, 9)
    for data in ("digits", "breast_cancer", "diabetes")
}
