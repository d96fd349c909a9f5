"""The trials that a user brings from elsewhere, in one form."""

import math
import reprlib
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from coa_jax import checks
from coa_jax.problem.evaluation import Evaluation
from coa_jax.tuning import outputs, placing
from coa_jax.tuning.attempt import TrialResult
from coa_jax.tuning.axes import Range
from coa_jax.tuning.space import Space
from coa_jax.tuning.trial import Trial
from coa_jax.tuning.trial_log import TrialLog

Known = list[tuple[dict[str, Any], TrialResult]]


def parse(known: Any, space: Space, direction: Any, strict: bool = True) -> Known:
    """From a result, an Optuna study, or a list of their trials or of (params, value) pairs.

    If `strict`, a name that the space lacks is taken for a mistake.
    """
    theirs = [each.name.lower() for each in getattr(known, "directions", ())] or getattr(
        known, "direction", direction
    )
    if np.size(theirs) == np.size(direction) and np.any(np.ravel(theirs) != np.ravel(direction)):
        raise ValueError(f"known has the direction {theirs!r}, but this search has {direction!r}")
    entries = getattr(known, "trials", () if known is None else known)
    if (
        isinstance(entries, str | bytes | Mapping)
        or not isinstance(entries, Iterable)
        or hasattr(entries, "columns")
    ):
        hint = "; open a file with coa.load" * (isinstance(known, str) or hasattr(known, "__fspath__"))
        raise TypeError(
            "known must be a result, or a list of trials or of (params, value) pairs, "
            f"not {reprlib.repr(known)}{hint}"
        )
    found, names = [], dict.fromkeys(column.name for column in space.columns)
    numeric = names.keys() - {
        column.name for column in space.columns if not (strict and isinstance(column.axis, Range))
    }
    for place, entry in enumerate(entries):
        if (pair := _read(f"known[{place}]", entry, np.size(direction))) is None:
            continue
        # Under an option that the space has dropped, a trial may well have other parameters.
        shared = {name: value for name, value in pair[0].items() if name in names}
        strange = [name for name in pair[0] if name not in names]
        if strict and strange and (not shared or placing.is_placed(placing.locate(space, shared)[0])):
            raise ValueError(f"known[{place}] has an {checks.unknown('parameter', str(strange[0]), names)}")
        if texts := [name for name in numeric if isinstance(pair[0].get(name), str)]:
            raise TypeError(
                f"known[{place}] has the text {pair[0][texts[0]]!r} for {texts[0]!r}, which is a number"
            )
        found.append((pair[0], pair[1]._replace(known=True)))
    return found


def add(log: TrialLog, known: Known) -> None:
    """Those that the log lacks, as a resumed search is given them again."""

    def key(params: Mapping, result: TrialResult) -> tuple:
        codes, whole = placing.locate(log.space, params)
        return repr(codes.tolist()) if whole else placing.label(sorted(params.items())), repr(
            np.ravel(result.value)[0]
        )

    held = (
        Counter(key(log.params(number), result) for number, result in log.results.items())
        if known
        else Counter()
    )
    for params, result in known:
        held[name := key(params, result)] -= 1
        if held[name] < 0:
            log.add(params, result)


def told(
    label: str, value: Any, objectives: int, seconds: float = math.nan, curve: tuple = ()
) -> TrialResult:
    """A value that the user gives. None and an exception stand for a failure."""
    if isinstance(value, BaseException):
        return TrialResult.of_error(value, seconds, curve)
    return TrialResult.of_output(
        read(label, math.nan if value is None else value, objectives), seconds, curve
    )


def read(label: str, value: Any, objectives: int) -> outputs.Output:
    try:
        return outputs.read(value, objectives)
    except TypeError as error:
        raise TypeError(str(error).replace(outputs.MUST_RETURN, f"{label} needs")) from None


def _read(label: str, entry: Any, objectives: int) -> tuple[dict, TrialResult] | None:
    """None for a trial of Optuna that has not ended."""
    if isinstance(entry, Trial):
        told(label, entry.value, objectives)
        fields = {name: getattr(entry, name) for name in TrialResult._fields if hasattr(entry, name)}
        return dict(entry.params), TrialResult(**fields)
    if hasattr(entry, "intermediate_values"):
        return (
            (dict(entry.params), _of_optuna(label, entry, objectives)) if entry.state.is_finished() else None
        )
    if not (isinstance(entry, list | tuple) and len(entry) == 2 and isinstance(entry[0], Mapping)):
        raise TypeError(f"{label} must be a trial or a (params, value) pair, not {reprlib.repr(entry)}")
    return dict(entry[0]), told(label, entry[1], objectives)


def _of_optuna(label: str, trial: Any, objectives: int) -> TrialResult:
    from coa_jax.compat import optuna as compat

    seconds = trial.duration.total_seconds() if trial.duration else math.nan
    curve = tuple(float(value) for _, value in sorted(trial.intermediate_values.items()))
    if trial.state.name == "PRUNED" and curve:
        return TrialResult.of_output(outputs.Output(curve[-1]), seconds, curve, pruned=True)
    if trial.state.name != "COMPLETE":
        return TrialResult(math.nan, seconds, f"its state in Optuna is {trial.state.name}")
    evaluation = Evaluation(trial.values, dict(compat.constraints(trial)) or None, trial.user_attrs or None)
    return told(label, evaluation, objectives, seconds, curve)
