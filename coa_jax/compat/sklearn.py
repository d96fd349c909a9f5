"""A scikit-learn search that goes by generations, built on its private hooks. Checked against 1.6 to 1.9."""

import contextlib
import math
import types
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import sklearn
from sklearn.model_selection import RandomizedSearchCV, _validation

Scores = float | dict[str, float]  # of one fit; a dict if there are several metrics


class GenerationalSearchCV(RandomizedSearchCV):
    def _search(self, validator: "CrossValidator") -> None:
        """Propose the candidates, and give each generation to `validator`."""
        raise NotImplementedError

    def _run_search(self, evaluate_candidates: Any, *, callback_ctx: Any = None) -> None:
        self._search(CrossValidator(self, evaluate_candidates, callback_ctx))


class CrossValidator:
    """Scores the generations of one call of `fit` as if they had come all at once."""

    def __init__(self, search: RandomizedSearchCV, evaluate: Any, context: Any) -> None:
        self._search, self._context = search, context
        self._cv = _SameSplits(search.cv) if hasattr(search.cv, "split") else None
        self._fits: list[dict] = []
        self._evaluate = _gathering(evaluate, self._fits)
        self.n_splits = _n_splits(search, evaluate)

    @contextlib.contextmanager
    def searching(self, generations: int) -> Iterator[None]:
        """Surrounds all calls of `evaluate`, and then warns or raises about the failed fits."""
        with self._task(task_name="search", max_subtasks=generations):
            yield
        _validation._warn_or_raise_about_fit_failures(self._fits, self._search.error_score)

    def evaluate(self, candidates: list[dict], last: bool) -> None:
        fits = len(candidates) * self.n_splits
        task = self._task(task_name="generation", max_subtasks=fits, sequential_subtasks=False)
        with task as options, warnings.catch_warnings():
            if not last:  # whose warning covers them all
                warnings.filterwarnings("ignore", "One or more of the .* scores are non-finite")
            self._evaluate(candidates, self._cv, **options)

    def scores(self) -> list[Scores]:
        """By candidate, then by split. A failed fit is NaN, whatever `error_score` makes of it."""
        return [math.nan if fit["fit_error"] else fit["test_scores"] for fit in self._fits]

    @contextlib.contextmanager
    def _task(self, **description: Any) -> Iterator[dict]:
        """A step that callbacks are told of, from 1.9 on. Yields the keywords that put fits under it."""
        if (parent := self._context) is None:
            yield {}
            return
        self._context = task = parent.subcontext(**description)
        task.call_on_fit_task_begin(estimator=self._search)
        yield {"callback_ctx": task}
        task.call_on_fit_task_end(estimator=self._search)
        self._context = parent


class _SameSplits:
    """A splitter that shuffles would otherwise give each generation other folds."""

    def __init__(self, splitter: Any) -> None:
        self._splitter = splitter
        self._splits: list | None = None

    def split(self, *args: Any, **kwargs: Any) -> list:
        if self._splits is None:
            self._splits = list(self._splitter.split(*args, **kwargs))
        return self._splits


def _n_splits(search: RandomizedSearchCV, evaluate: Any) -> int:
    """Before 1.9 it is a local of `fit`, and `n_splits_` is missing or left from an earlier fit."""
    cells = dict(zip(evaluate.__code__.co_freevars, evaluate.__closure__, strict=True))
    return cells["n_splits"].cell_contents if "n_splits" in cells else search.n_splits_


def _gathering(evaluate: Any, fits: list[dict]) -> Callable:
    """A copy of scikit-learn's `evaluate_candidates` that adds its fits to `fits`, and judges none.

    The original takes each call for the whole search: it raises, and records nothing, if all fits of one
    generation fail. It has no hook for that, so the copy sees two of its helpers replaced.
    """
    helpers = {
        "_warn_or_raise_about_fit_failures": lambda batch, _: fits.extend(batch),
        "_insert_error_scores": lambda _, error_score: _validation._insert_error_scores(fits, error_score),
    }
    if not helpers.keys() <= set(evaluate.__code__.co_names):
        raise RuntimeError(
            f"COASearchCV does not support scikit-learn {sklearn.__version__}; it works with 1.6 to 1.9"
        )
    scope = evaluate.__globals__ | helpers
    return types.FunctionType(evaluate.__code__, scope, None, evaluate.__defaults__, evaluate.__closure__)
