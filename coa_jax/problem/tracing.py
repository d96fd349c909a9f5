"""Turning an objective into a program, afresh at every call, so that no edited global goes unseen."""

import contextlib
import dataclasses
import pickle
import random
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from coa_jax.compat import jaxprs
from coa_jax.compat.tracing import fresh_constants, index_checks, unjitted
from coa_jax.problem.layout import refill
from coa_jax.problem.objective import Objective
from coa_jax.problem.observer import Observer
from coa_jax.runtime.saving import fingerprint

_MOST_TRACED_ARGS = 256  # a long list of numbers is data, and compiles faster as one constant


class Formula:
    """A traced objective without its data. Those that compute the same are equal, and compile once."""

    def __init__(self, program: Any) -> None:
        self.jaxpr = program.jaxpr
        self._fingerprint: Hashable = jaxprs.fingerprint(program)
        self._hash = hash(self._fingerprint)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self._fingerprint == other._fingerprint

    def __call__(self, data: list, x: Array) -> list[Array]:
        """The value at one flat point, followed by its violation if there are constraints."""
        return jax.core.eval_jaxpr(self.jaxpr, [], *data, x)


class Traced(NamedTuple):
    formula: Formula
    data: list  # the arrays that the objective closes over, then its numeric args
    swallowed: str = ""  # this and `blind` are as in `Observer`, if the trace was observed
    blind: bool = False

    def checksum(self) -> str:
        """Of the steps and the data. It is the same in any process."""
        return fingerprint.of(repr(jaxprs.fingerprint(self.formula.jaxpr, loose=True)), *self.data)

    def same_as(self, other: "Traced") -> bool:
        same_steps = self.formula == other.formula or (
            jaxprs.fingerprint(self.formula.jaxpr, loose=True)
            == jaxprs.fingerprint(other.formula.jaxpr, loose=True)
        )
        pairs = zip(self.data, other.data, strict=True)
        return same_steps and all(a is b or jaxprs.digest(a) == jaxprs.digest(b) for a, b in pairs)


def trace(objective: Objective, dtype: np.dtype, observe: bool = False) -> Traced:
    """Trace with as many of the args as possible left variable, so that new values compile nothing."""
    *bold, cautious = _variable_args(objective.args)
    for variable in bold:
        # The function may need an arg as a shape, in an `if` or in NumPy. A real fault shows again below.
        with contextlib.suppress(Exception):
            return _trace(objective, dtype, variable, observe)
    return _trace(objective, dtype, cautious, observe)


def _variable_args(args: tuple) -> list[tuple[int, ...]]:
    """Sets of leaves to try as variables: all numbers, all but whole scalars, none."""
    try:
        leaves = jax.tree.leaves(args)
    except (TypeError, ValueError):  # a dict whose keys cannot be sorted
        return [()]
    numeric = tuple(i for i, leaf in enumerate(leaves) if _is_numeric(leaf))
    inexact = tuple(i for i in numeric if not isinstance(leaves[i], int | np.integer | np.bool_))
    return [choice for choice in dict.fromkeys([numeric, inexact, ()]) if len(choice) <= _MOST_TRACED_ARGS]


def _is_numeric(leaf: Any) -> bool:
    if type(leaf) is np.ndarray or isinstance(leaf, np.generic):
        return leaf.dtype.kind in "biufc"
    return type(leaf) in (bool, int, float, complex) or isinstance(leaf, jax.Array)


def _trace(objective: Objective, dtype: np.dtype, variable: tuple[int, ...], observe: bool) -> Traced:
    observer = Observer()
    if (inner := unjitted(objective.fun)) is not objective.fun:  # it never sees an array
        objective = dataclasses.replace(objective, fun=inner)
    elif observe:
        objective = dataclasses.replace(objective, fun=observer.around(objective.fun))
    if observe:
        watched = tuple(
            dataclasses.replace(g, fun=g.fun and observer.around(g.fun)) for g in objective.constraints
        )
        objective = dataclasses.replace(objective, constraints=watched)
    leaves = jax.tree.leaves(objective.args) if variable else []
    # Views, for the reason given at `fresh_constants`.
    inputs = [leaves[i].view() if type(leaves[i]) is np.ndarray else leaves[i] for i in variable]

    def evaluate(values: list, points: Array) -> tuple:
        traced = dict(zip(variable, values, strict=True))
        filled = (traced.get(i, leaf) for i, leaf in enumerate(leaves))
        bound = dataclasses.replace(objective, args=refill(objective.args, filled)) if variable else objective
        return bound.read(points, bound.call(bound.present(points)), jnp)

    def evaluate_one(values: list, x: Array) -> tuple:
        return jax.tree.map(lambda column: column[0], evaluate(values, x[None]))

    dim = objective.layout.dim
    point = jax.ShapeDtypeStruct((dim,), dtype)
    with index_checks(), fresh_constants():
        if objective.convention != "point":
            # The program takes one row and is vmapped. Only more rows can show a sum over the wrong axis.
            jax.eval_shape(evaluate, inputs, jax.ShapeDtypeStruct((dim + 2, dim), dtype))
        program = jax.make_jaxpr(evaluate_one)(inputs, point)
    data, count = [*program.consts, *inputs], len(program.consts)
    if count:  # make them inputs, so that a cached formula keeps no array alive
        jaxpr = program.jaxpr
        program = jax.make_jaxpr(lambda *flat: jax.core.eval_jaxpr(jaxpr, flat[:count], *flat[count:]))(
            *data, point
        )
    return Traced(Formula(program), data, observer.swallowed, observe and observer.blind)


def global_randomness() -> tuple:
    """The state of NumPy's and Python's global generators, which shows a draw that no trace does."""
    return pickle.dumps(np.random.get_state(legacy=False)), random.getstate()  # noqa: NPY002
