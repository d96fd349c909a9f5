import math
import pickle
import warnings

import numpy as np
import pytest
from scipy import stats
from sklearn.base import BaseEstimator, clone
from sklearn.datasets import load_iris
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, RandomizedSearchCV, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import check_estimator

import coa_jax as coa
from coa_jax.sklearn import COASearchCV

X, Y = load_iris(return_X_y=True)


class Bowl(BaseEstimator):
    """Its score is a known function of its parameters."""

    def __init__(self, a=1.0, b=0.0, n=7, limit=math.inf):
        self.a, self.b, self.n, self.limit = a, b, n, limit

    def fit(self, x, y):
        if self.a > self.limit:
            raise OverflowError("diverged")
        return self

    def score(self, x, y):
        return -(math.log10(self.a) ** 2) - (self.b - 1) ** 2 - 0.1 * (self.n - 7) ** 2


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("estimator", "name"), [(Ridge(), "alpha"), (LogisticRegression(), "C")])
def test_it_passes_every_estimator_check_that_the_randomised_search_passes(estimator, name):
    def passed(kind):
        search = kind(estimator, {name: [0.1, 1.0]}, cv=2, error_score="raise", random_state=0)
        return [
            check["check_name"]
            for check in check_estimator(search, on_fail=None)
            if check["status"] == "passed"
        ]

    theirs = passed(RandomizedSearchCV)
    assert len(theirs) > 40 and passed(COASearchCV) == theirs


def test_it_beats_the_randomised_search_on_scipys_distributions():
    space = {"a": stats.loguniform(1e-4, 1e3), "b": stats.norm(0, 2), "n": stats.randint(1, 20)}
    ours, theirs = (
        kind(Bowl(), space, n_iter=50, cv=2, random_state=0).fit(X, Y)
        for kind in (COASearchCV, RandomizedSearchCV)
    )
    assert ours.best_score_ > theirs.best_score_ / 10
    assert ours.cv_results_.keys() == theirs.cv_results_.keys()
    assert [type(ours.best_params_[name]) for name in space] == [float, float, int]
    assert all(1 <= p["n"] < 20 and 1e-4 <= p["a"] <= 1e3 for p in ours.cv_results_["params"])


def test_a_pipeline_with_a_list_of_spaces_and_several_metrics():
    pipeline = Pipeline([("scale", StandardScaler()), ("model", SVC())])
    space = [
        {"model__C": coa.Float(1e-2, 1e2, log=True), "scale": [StandardScaler(), "passthrough"]},
        {"model": [DecisionTreeClassifier(random_state=0)], "model__max_depth": [1, 2, None]},
    ]
    options = {
        "n_iter": 14,
        "cv": 2,
        "scoring": ["accuracy", "f1_macro"],
        "refit": "f1_macro",
        "random_state": 0,
    }
    search = COASearchCV(pipeline, space, **options).fit(X, Y)
    results = search.cv_results_
    assert {frozenset(params) for params in results["params"]} == set(map(frozenset, space))
    best = clone(pipeline).set_params(**search.best_params_)
    assert search.best_score_ == cross_val_score(best, X, Y, cv=2, scoring="f1_macro").mean()
    assert search.best_score_ == results["mean_test_f1_macro"].max()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(search)).predict(X), best.fit(X, Y).predict(X))


@pytest.mark.parametrize(("refit", "followed"), [("high", 1), (False, -1), (lambda results: 0, -1)])
def test_it_follows_the_refit_metric_or_else_the_first(refit, followed):
    scoring = {"low": lambda model, x, y: -model.b, "high": lambda model, x, y: model.b}
    search = COASearchCV(
        Bowl(), {"b": coa.Float(-1, 1)}, n_iter=12, cv=2, scoring=scoring, refit=refit, random_state=0
    )
    tried = search.fit(X, Y).cv_results_["param_b"]
    assert followed in tried[4:8]


def test_a_small_space_is_a_grid_search():
    space = {"n": stats.randint(5, 9), "b": np.array([0.0, 1.0, 3.0])}
    with pytest.warns(UserWarning, match="parameters 12 is smaller"):
        ours = COASearchCV(Bowl(), space, n_iter=20, cv=2).fit(X, Y)
    grid = GridSearchCV(Bowl(), space | {"n": range(5, 9)}, cv=2).fit(X, Y)
    assert sorted(ours.cv_results_["mean_test_score"]) == sorted(grid.cv_results_["mean_test_score"])
    assert COASearchCV(Bowl(), {}, n_iter=1, cv=2).fit(X, Y).best_params_ == {}


def test_a_distribution_that_can_only_draw():
    class OddNumbers:
        def rvs(self, random_state):
            return 2 * random_state.randint(10) + 1

    search = COASearchCV(Bowl(), {"n": OddNumbers()}, cv=2, random_state=0).fit(X, Y)
    assert sorted(search.cv_results_["param_n"]) == list(range(1, 20, 2))


@pytest.mark.parametrize("error_score", [math.nan, 0])
@pytest.mark.parametrize("scoring", [None, lambda model, x, y: {"score": model.score(x, y), "other": 0}])
def test_whole_generations_may_fail(error_score, scoring):
    space = {"a": [1, *np.geomspace(10, 1e3, 11)]}
    options = {"error_score": error_score, "scoring": scoring, "refit": False, "random_state": 1}
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = COASearchCV(Bowl(limit=5), space, n_iter=12, cv=2, **options).fit(X, Y).cv_results_
    np.testing.assert_array_equal(
        results["mean_test_score"], np.where(results["param_a"] == 1, -1, error_score)
    )
    (failures,) = [str(each.message) for each in caught if each.category is FitFailedWarning]
    assert "22 fits failed out of a total of 24" in failures and len(caught) <= 3


def test_a_flattering_error_score_does_not_attract_the_search():
    space = {"a": stats.loguniform(1e-3, 1e3)}
    search = COASearchCV(Bowl(limit=3), space, n_iter=40, cv=2, error_score=0, refit=False, random_state=0)
    with pytest.warns(FitFailedWarning):
        assert (search.fit(X, Y).cv_results_["param_a"] > 3).sum() < 13  # 17 by chance


def test_failures_are_raised_as_by_the_randomised_search():
    with pytest.raises(ValueError, match="All the 20 fits failed"), warnings.catch_warnings(action="ignore"):
        COASearchCV(Bowl(limit=-1), {"a": stats.uniform()}, cv=2).fit(X, Y)
    with pytest.raises(OverflowError):
        COASearchCV(Bowl(limit=-1), {"a": stats.uniform()}, cv=2, error_score="raise").fit(X, Y)


@pytest.mark.parametrize("cv", [KFold(2, shuffle=True), KFold(2).split(X)], ids=["shuffled", "generator"])
def test_every_candidate_meets_the_same_folds(cv):
    search = COASearchCV(Bowl(), {"b": stats.uniform()}, cv=cv, scoring=lambda model, x, y: x.sum()).fit(X, Y)
    assert len(set(search.cv_results_["split0_test_score"])) == 1


def test_n_jobs_does_not_change_the_result():
    def results(n_jobs):
        search = COASearchCV(Ridge(), {"alpha": stats.expon()}, cv=2, n_jobs=n_jobs, random_state=0)
        return search.fit(X, Y).cv_results_["params"]

    assert results(2) == results(None)


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"a": 1}, "must be a list"),
        ({"a": []}, "empty"),
        ([3], "list of dicts"),
        ({"a": stats.norm(0, -1)}, "invalid"),
    ],
)
def test_a_bad_space_says_what_is_wrong(space, message):
    with pytest.raises((TypeError, ValueError), match=message):
        COASearchCV(Bowl(), space).fit(X, Y)
