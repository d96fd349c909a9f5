"""Carrying a search's trials over to a space that has changed."""

import math

import numpy as np

from coa_jax.problem.values import find, is_number
from coa_jax.runtime.saving import plain
from coa_jax.tuning import placing
from coa_jax.tuning.axes import Axis, Options
from coa_jax.tuning.search import Search
from coa_jax.tuning.space import Space
from coa_jax.tuning.trial_log import TrialLog


def with_live_options(stored: Space, space: Space) -> Space:
    """A file holds objects as text. Where a list of options is as it was, the objects take its place."""
    live = {(name, _labels(axis)): axis for name, axis, _ in space.columns if isinstance(axis, Options)}
    return Space([c._replace(axis=live.get((c.name, _labels(c.axis)), c.axis)) for c in stored.columns])


def carry(old: TrialLog, log: TrialLog, seed: int, best: int | None, keep_waiting: bool = False) -> None:
    """Fill `log`, whose queue holds the call's `start`. A ValueError names the parameter that forbids it.

    If the `best` trial now lacks a parameter, it is tried again with one. A trial that has not ended and
    has no place gives its number to a random setting, unless it is under way elsewhere: `keep_waiting`.
    """
    _check(old, log.space)
    search = Search(log.space, seed, 1)
    for number in range(len(old.settings)):
        if number in old.results:
            log.add(old.params(number), old.results[number])
        else:
            codes, whole = placing.locate(log.space, old.params(number))
            log.settings.append(codes if whole or keep_waiting else search.repeat(number))
            if keep_waiting and not whole:
                log.outside[number] = old.params(number)
    table, log.generation = log.table(), old.generation
    log.queue = [codes for codes in log.queue if not ((table == codes) | np.isnan(codes)).all(axis=1).any()]
    if best is not None and best in log.outside and placing.is_placed(log.settings[best]):
        log.queue.append(log.settings[best])


def _check(old: TrialLog, space: Space) -> None:
    names = {column.name for column in space.columns}
    for number in old.results.keys() - old.outside.keys():
        params = old.params(number)
        shared = {name: value for name, value in params.items() if name in names}
        # A parameter may go together with the option that had it.
        if len(shared) < len(params) and (not shared or placing.is_placed(placing.locate(space, shared)[0])):
            name = next(name for name in params if name not in names)
            raise ValueError(
                f"its trials have the parameter {name!r}, which this space lacks. To hold a parameter "
                "fixed, give it one value"
            )
    for name in names & {column.name for column in old.space.columns}:
        before, after = ([c.axis for c in each.columns if c.name == name] for each in (old.space, space))
        if any(map(_has_numbers, before)) != any(map(_has_numbers, after)) and not all(
            isinstance(axis, Options) for axis in before + after
        ):
            kinds = [
                "numbers" if any(map(_has_numbers, each)) else "other options" for each in (before, after)
            ]
            raise ValueError(f"its trials have {kinds[0]} for {name!r}, where this space has {kinds[1]}")


def _has_numbers(axis: Axis) -> bool:
    return not isinstance(axis, Options) or any(
        is_number(each) and math.isfinite(each) for each in axis.options
    )


def _labels(axis: Axis) -> tuple[str, ...] | None:
    return tuple(map(placing.label, axis.options)) if isinstance(axis, Options) else None


def objects_in(space: Space) -> list[str]:
    """The parameters that have options which a file cannot hold."""

    def is_plain(option: object) -> bool:
        return find([plain.decode(plain.encode(option))], option) is not None

    columns = [c for c in space.columns if isinstance(c.axis, Options)]
    return list(dict.fromkeys(c.name for c in columns if not all(map(is_plain, c.axis.definition))))
