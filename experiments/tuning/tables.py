"""The models' losses on a grid, computed once. Between grid points the log of a loss is interpolated."""

import functools
import itertools
import warnings
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from coa_jax import Choice, Int
from experiments import store


class Key(NamedTuple):
    model: str
    branch: int


class Node(NamedTuple):
    """A branch has one for each point of its grid, or each epoch there. The last index varies fastest."""

    log_loss: float  # in single precision


TABLE = store.Table(store.RESULTS / "tuning-grids.csv.gz", Key, Node)


def _branches(space):
    """Each combination of options, with the numeric parameters that exist under it."""
    if not space:
        yield {}, {}
        return
    (name, first), *rest = space.items()
    if not isinstance(first, Choice):
        yield from ((options, {name: first} | ranges) for options, ranges in _branches(dict(rest)))
        return
    for option in first.options:
        below = first.options[option] if isinstance(first.options, dict) else {}
        yield from (({name: option} | options, ranges) for options, ranges in _branches(below | dict(rest)))


def _levels(parameter, count):
    levels = (np.geomspace if parameter.log else np.linspace)(parameter.low, parameter.high, count)
    return (np.unique(levels.round().astype(int)) if isinstance(parameter, Int) else levels).tolist()


def _tabulate(loss, space, count):
    for options, ranges in _branches(space):
        grid = [_levels(parameter, count) for parameter in ranges.values()]
        with warnings.catch_warnings(action="ignore"):  # poor settings do not converge
            losses = [loss(options | dict(zip(ranges, at, strict=True))) for at in itertools.product(*grid)]
        logs = np.log(losses).astype(np.float32)
        yield [Node(value) for value in (logs if logs.ndim == 1 else logs.round(4).ravel())]


def _scaled(parameter, value):
    return np.log(value) if parameter.log else value


def tabulated(name, loss, space, count, table=None):
    """A stand-in for `loss`, which may give a curve, that costs microseconds. It is made on first use."""
    table = table or TABLE

    @functools.cache
    def interpolators():
        if Key(name, 0) not in store.read(table):
            store.update(
                table, {Key(name, k): nodes for k, nodes in enumerate(_tabulate(loss, space, count))}
            )
        stored, found = store.read(table), []
        for branch, (options, ranges) in enumerate(_branches(space)):
            grid = [_scaled(parameter, _levels(parameter, count)) for parameter in ranges.values()]
            values = np.array(stored[Key(name, branch)], np.float32).reshape([*map(len, grid), -1])
            between = RegularGridInterpolator(grid, values.astype(float), bounds_error=False, fill_value=None)
            found.append((options.items(), ranges, between))
        return found

    def look_up(params):
        ranges, between = next(rest for options, *rest in interpolators() if options <= params.items())
        return np.exp(between([_scaled(ranges[name], params[name]) for name in ranges])[0]).squeeze().tolist()

    return look_up
