"""Turning an objective into a program, afresh at every call, so that no edited global goes unseen."""

import contextlib
import dataclasses
import pickle
import random
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from coa_jax.compat import jaxprs
from coa_jax.compat.tracing import fresh_constants, index_checks, unjitted
from coa_jax.core.score import Measurement
from coa_jax.problem.evaluation import Evaluation
from coa_jax.problem.layout import refill
from coa_jax.problem.objective import Objective
from coa_jax.problem.observer import Observer
from coa_jax.runtime.saving import fingerprint

_MOST_TRACED_ARGS = 256  # a long list of numbers is data, and compiles faster as one constant


class Formula:
    """A traced objective without its data. Those that compute the same are equal, and compile once."""

    def __init__(self, program: Any, differentiable: bool = True, numbered: bool = False) -> None:
        self.jaxpr = program.jaxpr
        self.numbered = numbered  # whether the last of the data is the run's number
        self._jacobian = self._trace_jacobian() if differentiable and len(self.jaxpr.outvars) > 2 else None
        self._fingerprint: Hashable = (jaxprs.fingerprint(program), numbered)
        if self._jacobian:  # rules for derivatives are not part of a program
            consts = tuple(map(jaxprs.digest, self._jacobian.consts))
            self._fingerprint = (self._fingerprint, jaxprs.fingerprint(self._jacobian, loose=True), consts)
        self._hash = hash(self._fingerprint)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self._fingerprint == other._fingerprint

    def __call__(self, data: list, x: Array) -> Measurement:
        """At one flat point."""
        return Measurement(*jax.core.eval_jaxpr(self.jaxpr, [], *data, x))

    def data_of(self, data: list, number: Any) -> list:
        """The data as one run sees them."""
        return [*data[:-1], number] if self.numbered else data

    def with_key(self, data: list, words: Array) -> list:
        """For a keyed objective, whose key comes last in the data, but for the run's number."""
        place = len(data) - 1 - self.numbered
        return [*data[:place], words, *data[place + 1 :]]

    def jacobian(self, data: list) -> Callable[[Array], Array] | None:
        """The derivative of the constraints, if JAX can take it."""
        program = self._jacobian
        return program and (lambda x: jax.core.eval_jaxpr(program.jaxpr, program.consts, *data, x)[0])

    def derived(self, function: Callable) -> Any:
        """The program of a `function(data, x)` that takes what this formula does."""
        inputs = [
            jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype, weak_type=v.aval.weak_type)
            for v in self.jaxpr.invars
        ]
        return jax.make_jaxpr(function)(inputs[:-1], inputs[-1])

    def _trace_jacobian(self) -> Any:
        # A while loop has only the first kind of derivative, and diffrax's default only the second.
        for differentiate in jax.jacfwd, jax.jacrev:
            with contextlib.suppress(Exception):
                return self.derived(differentiate(lambda data, x: self(data, x).constraints, argnums=1))
        return None


class Traced(NamedTuple):
    formula: Formula
    data: list  # the arrays that the objective closes over, then its numeric args
    swallowed: str = ""  # this and `blind` are as in `Observer`, if the trace was observed
    blind: bool = False
    has_info: bool = False

    def checksum(self) -> str:
        """Of the steps and the data. It is the same in any process."""
        return fingerprint.of(repr(jaxprs.fingerprint(self.formula.jaxpr, loose=True)), *self.data)

    def with_largest_violation_only(self) -> "Traced":
        formula = self.formula
        return self._replace(formula=Formula(formula.derived(lambda data, x: formula(data, x).score)))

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
    observer, infos = Observer(), list[bool]()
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

    numbered = objective.differs_by_run
    inputs += [np.zeros(2, np.uint32)] * objective.keyed + [np.zeros((), np.int32)] * numbered

    def evaluate(values: list, points: Array) -> tuple:
        traced = dict(zip(variable, values, strict=False))
        filled = (traced.get(i, leaf) for i, leaf in enumerate(leaves))
        bound = dataclasses.replace(objective, args=refill(objective.args, filled)) if variable else objective
        bound = bound.for_run(values[-1]) if numbered else bound
        outputs = bound.outputs(points, *(values[-1 - numbered :][:1] if objective.keyed else ()))
        infos.append(isinstance(outputs[-1], Evaluation) and outputs[-1].info is not None)
        return bound.read(points, outputs, jnp)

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
    # JAX finds no slope along an integer, where differences do.
    formula = Formula(program, not any(slot.is_integer for slot in objective.layout.slots), numbered)
    return Traced(formula, data, observer.swallowed, observe and observer.blind, any(infos))


def global_randomness() -> tuple:
    """The state of NumPy's and Python's global generators, which shows a draw that no trace does."""
    return pickle.dumps(np.random.get_state(legacy=False)), random.getstate()  # noqa: NPY002
