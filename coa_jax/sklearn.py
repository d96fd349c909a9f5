"""The tuner as a search for scikit-learn."""
# ruff: noqa: E402  (a missing extra is reported before it is imported)

import itertools
import math
import warnings

import numpy as np

from coa_jax import checks

checks.import_extra("sklearn", "sklearn")

from joblib import effective_n_jobs
from sklearn.utils import check_random_state

from coa_jax.compat.sklearn import CrossValidator, GenerationalSearchCV, Scores
from coa_jax.tuning import distributions
from coa_jax.tuning.observations import Observations
from coa_jax.tuning.search import GENERATION, Search

__all__ = ["COASearchCV"]


class COASearchCV(GenerationalSearchCV):
    """`RandomizedSearchCV` with the search of `coa.tune`: the same arguments and the same attributes.

    Args:
        estimator: The estimator or pipeline to tune.
        param_distributions: A dict from parameter names to lists, SciPy distributions, `coa.Float`,
            `coa.Int` or `coa.Choice`. Or a list of such dicts, of which each candidate uses one.
        n_iter: How many candidates to try. None is tried twice.
        scoring: The metric, or several. The search follows the one that `refit` names, or else the first.
        n_jobs: Fits that run at once. A generation has 4 candidates, or enough to keep them busy.
        refit: Whether to fit the best candidate on all data, or the metric or function that picks it.
        cv: The cross-validation. Every candidate meets the same folds.
        verbose: How much to print.
        pre_dispatch: How many fits are queued at once.
        random_state: Repeats a search.
        error_score: The score recorded for a failed fit, or "raise". The search avoids failures either way.
        return_train_score: Whether `cv_results_` has the training scores too.

    Attributes:
        best_params_: The best candidate.
        best_score_: Its mean score over the folds.
        best_estimator_: The estimator refitted with it.
        cv_results_: The parameters, scores and times of every candidate, in the order tried.

    Examples:
        >>> import coa_jax as coa
        >>> from coa_jax.sklearn import COASearchCV
        >>> from sklearn.datasets import load_iris
        >>> from sklearn.svm import SVC
        >>> space = {"C": coa.Float(0.01, 100, log=True), "kernel": ["linear", "rbf"]}
        >>> search = COASearchCV(SVC(), space, n_iter=12, cv=3, random_state=0)
        >>> print(search.fit(*load_iris(return_X_y=True)).best_score_ > 0.95)
        True
    """

    def _search(self, validator: CrossValidator) -> None:
        rng = check_random_state(self.random_state)
        space = distributions.parse(self.param_distributions, rng)
        total = self.n_iter
        if space.finite and (total := len(list(itertools.islice(space.all_settings(), total)))) < self.n_iter:
            warnings.warn(
                f"The total space of parameters {total} is smaller than n_iter={self.n_iter}. "
                f"Running {total} iterations.",
                stacklevel=2,
            )
        search = Search(space, int(rng.randint(2**31 - 1)), total)
        splits = max(validator.n_splits, 1)
        size = max(GENERATION, math.ceil(effective_n_jobs(self.n_jobs) / splits))

        settings: list[np.ndarray] = []
        with validator.searching(generations=math.ceil(total / size)):
            for number in range(0, total, size):
                losses = self._losses(validator.scores(), splits)
                observations = Observations.unconstrained(np.reshape(settings, (-1, len(space))), losses)
                settings += (batch := search.propose(observations, min(size, total - number), number))
                candidates = [space.params(setting) for setting in batch]
                for params in candidates:
                    del params[distributions.BRANCH]
                validator.evaluate(candidates, last=len(settings) >= total)

    def _losses(self, fits: list[Scores], splits: int) -> np.ndarray:
        """Minus each candidate's mean score."""

        def followed(scores: Scores) -> float:
            if not isinstance(scores, dict):
                return scores
            named = isinstance(self.refit, str) and self.refit in scores
            return scores[self.refit if named else next(iter(scores))]

        with np.errstate(invalid="ignore", over="ignore"):
            return -np.array([followed(scores) for scores in fits], float).reshape(-1, splits).mean(axis=1)
