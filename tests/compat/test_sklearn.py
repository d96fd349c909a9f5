"""Each test fails if scikit-learn changes something private that the search relies on."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import KFold

from coa_jax.compat.sklearn import CrossValidator, GenerationalSearchCV

X = np.arange(12.0)[:, None]


class Constant(BaseEstimator):
    def __init__(self, level=0):
        self.level = level

    def fit(self, x, y=None):
        if self.level < 0:
            raise OverflowError("diverged")
        return self

    def score(self, x, y=None):
        return self.level


class Scripted(GenerationalSearchCV):
    """Its generations are the lists under "level"."""

    def _search(self, validator):
        generations = self.param_distributions["level"]
        with validator.searching(len(generations)):
            for levels in generations:
                validator.evaluate([{"level": level} for level in levels], last=levels is generations[-1])
        self.seen_ = validator.n_splits, validator.scores()


def test_the_number_of_splits_is_that_of_the_current_fit():
    search = Scripted(Constant(), {"level": [[1], [2]]}, cv=2)
    assert search.fit(X).seen_ == (2, [1, 1, 2, 2])
    assert search.set_params(cv=KFold(3).split(X)).fit(X).seen_ == (3, [1, 1, 1, 2, 2, 2])


@pytest.mark.parametrize("scoring", [None, lambda model, x, y=None: {"score": model.level}])
def test_a_generation_that_fails_whole_is_kept_and_reported_once(scoring):
    search = Scripted(Constant(), {"level": [[-1], [3]]}, cv=2, error_score=7, scoring=scoring, refit=False)
    with pytest.warns(FitFailedWarning, match="2 fits failed out of a total of 4") as caught:
        search.fit(X)
    assert len(caught) == 1 and search.cv_results_["mean_test_score"].tolist() == [7, 3]
    assert np.isnan(search.seen_[1][:2]).all()


def test_scores_that_are_not_finite_are_warned_of_once():
    with pytest.warns(UserWarning, match="non-finite") as caught:
        Scripted(Constant(), {"level": [[np.nan], [1], [2]]}, cv=2).fit(X)
    assert len(caught) == 1


def test_an_unknown_way_to_evaluate_is_refused():
    with pytest.raises(RuntimeError, match="does not support scikit-learn"):
        CrossValidator(Scripted(Constant(), {}), lambda candidates: None, None)


@pytest.mark.skipif(not hasattr(Scripted, "set_callbacks"), reason="callbacks came with scikit-learn 1.9")
def test_callbacks_see_each_fit_inside_its_generation():
    from sklearn.callback import FitCallback

    ended = []

    class Recorder(FitCallback):
        def setup(self, estimator, context): ...

        def teardown(self, estimator, context): ...

        def on_fit_task_begin(self, estimator, context): ...

        def on_fit_task_end(self, estimator, context):
            ended.append((context.task_name, getattr(context.parent, "task_name", None)))

    Scripted(Constant(), {"level": [[1], [2]]}, cv=2, refit=False).set_callbacks(Recorder()).fit(X)
    generation = [("candidate-split-evaluation", "generation")] * 2 + [("generation", "search")]
    assert ended == [*generation, *generation, ("search", "fit"), ("fit", None)]
