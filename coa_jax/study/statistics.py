"""The statistics of a comparison, on plain arrays. Lower is better, and there is no NaN among the values.

A table of means has a row for each problem and a column for each method. The tests on it follow Demšar,
"Statistical Comparisons of Classifiers over Multiple Data Sets", JMLR 7, 2006.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

ALPHA = 0.05
RESOLUTION = 1e-8  # CEC's convention: a smaller error counts as none
EARLY_SHARE = 0.3  # of a run's generations


def errors(values: np.ndarray, optimum: float) -> np.ndarray:
    """In steps of the resolution, so that rounding noise on a plateau decides no rank."""
    error = np.asarray(values, float) - optimum
    with np.errstate(over="ignore"):
        rounded = np.where(abs(error) < 1e7, error.round(8), error)  # larger numbers have no such digits
    return np.where(abs(error) < RESOLUTION, 0.0, rounded)


def nan_as_worst(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), np.inf, values)


def describe(sample: np.ndarray) -> dict[str, float]:
    ordered = np.sort(sample)  # so that the same values in another order have the very same mean
    with np.errstate(all="ignore"):
        return {
            "mean": float(nan_as_worst(ordered.mean())),
            "std": (ordered - ordered[0]).std(ddof=1) if len(ordered) > 1 else math.nan,
            "median": np.median(ordered),
            "best": ordered[0],
            "worst": ordered[-1],
        }


def ranks(means: np.ndarray) -> np.ndarray:
    """On each problem, from 1 for the best. Tied methods share the average."""
    return stats.rankdata(means, axis=1)


def wins(means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How often each method is best alone, and best together with others. Infinity wins nothing."""
    best = (means == means.min(axis=1, keepdims=True)) & (means < np.inf)
    alone = best.sum(axis=1, keepdims=True) == 1
    return (best & alone).sum(axis=0), (best & ~alone).sum(axis=0)


class Friedman(NamedTuple):
    chi2: float
    p: float
    chi2_tie_corrected: float
    p_tie_corrected: float


def friedman(means: np.ndarray) -> Friedman:
    """The textbook statistic, which papers print, and SciPy's, which is corrected for ties."""
    (problems, methods), table = means.shape, ranks(means)
    chi2 = 12 * problems / (methods * (methods + 1)) * np.sum((table.mean(axis=0) - (methods + 1) / 2) ** 2)
    defined = methods > 2 and np.ptp(table) > 0
    corrected = stats.friedmanchisquare(*table.T) if defined else (math.nan, math.nan)
    return Friedman(chi2, stats.chi2.sf(chi2, methods - 1), *corrected)


def _rank_error(problems: int, methods: int) -> float:
    """The standard error of a difference between two average ranks."""
    return math.sqrt(methods * (methods + 1) / (6 * problems))


def critical_difference(problems: int, methods: int, alpha: float = ALPHA) -> float:
    """Nemenyi's: average ranks at least this far apart differ."""
    if methods < 2:
        return math.nan
    quantile = stats.studentized_range.ppf(1 - alpha, methods, np.inf) / math.sqrt(2)
    return quantile * _rank_error(problems, methods)


def cliques(average_ranks: np.ndarray, difference: float) -> list[tuple[float, float]]:
    """The first and last rank of each largest group of methods that do not differ."""
    groups: list[tuple[float, float]] = []
    for low in np.sort(average_ranks):
        near = average_ranks[(average_ranks >= low) & (average_ranks - low < difference)]
        if len(near) > 1 and (not groups or near.max() > groups[-1][1]):
            groups.append((low, near.max()))
    return groups


def post_hoc(means: np.ndarray, control: int) -> tuple[np.ndarray, np.ndarray]:
    """z and its two-sided p for each other method's average rank. A positive z favours the control."""
    average = ranks(means).mean(axis=0)
    z = (np.delete(average, control) - average[control]) / _rank_error(*means.shape)
    return z, 2 * stats.norm.sf(abs(z))


def holm(p: np.ndarray) -> np.ndarray:
    """The p-values of a family of tests, adjusted by Holm's step-down method."""
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(np.asarray(p)[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def signed_rank(control: np.ndarray, rival: np.ndarray) -> tuple[float, float, float]:
    """Wilcoxon's test over problems: the rank sums for and against the control, and the two-sided p.

    The ranks of tied problems are split between the two sums.
    """
    differ = control != rival
    difference = np.zeros(len(control))
    with np.errstate(over="ignore"):
        difference[differ] = rival[differ] - control[differ]
    size, sign = stats.rankdata(abs(difference)), np.sign(difference)  # as ranks, since one may be infinite
    with warnings.catch_warnings():
        # With ties among few problems, SciPy 1.14 has only the normal approximation, and warns of it.
        warnings.filterwarnings("ignore", "Sample size too small")
        p = stats.wilcoxon(sign * size, zero_method="zsplit").pvalue if differ.any() else 1.0
    return size @ (1 + sign) / 2, size @ (1 - sign) / 2, p


def rank_sum(control: np.ndarray, rival: np.ndarray) -> tuple[int, float]:
    """Mann and Whitney's test over runs: 1 if the control is better, −1 if worse, else 0; and the p."""
    pooled = stats.rankdata(np.concatenate([control, rival]))
    if np.ptp(pooled) == 0:
        return 0, 1.0
    test = stats.mannwhitneyu(pooled[: len(control)], pooled[len(control) :])
    side = 1 if test.statistic < len(control) * len(rival) / 2 else -1
    return side if test.pvalue < ALPHA else 0, test.pvalue


def cohens_d(control: np.ndarray, rival: np.ndarray) -> float:
    """Negative favours the control; a difference without spread is infinite."""
    a, b = describe(control), describe(rival)
    if a["mean"] == b["mean"]:
        return 0.0
    freedoms = np.array([len(control), len(rival)]) - 1
    with np.errstate(all="ignore"):
        return (a["mean"] - b["mean"]) / np.hypot(*np.sqrt(freedoms / freedoms.sum()) * [a["std"], b["std"]])


def kappa(nit: np.ndarray, values: np.ndarray) -> float:
    """The fall of ln(best value) per generation, early in one run. It needs positive values."""
    end = EARLY_SHARE * nit[-1]
    if end <= nit[0]:
        return math.nan
    with np.errstate(all="ignore"):
        logs = np.log(values.astype(float))
        rate = (logs[0] - np.interp(end, nit, logs)) / (end - nit[0])
    return rate if np.isfinite(rate) else math.nan
