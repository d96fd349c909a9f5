"""Constraints and `info` as pytrees of arrays, which can pass in and out of the caller's `jit` and `vmap`."""

import dataclasses
from numbers import Number
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from coa_jax.compat import jaxprs
from coa_jax.compat.tracing import fresh_constants, unjitted
from coa_jax.problem import returns
from coa_jax.problem.constraints import Constraint
from coa_jax.problem.layout import refill
from coa_jax.problem.objective import Objective


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Constant:
    """Part of a pytree's structure. Only `key` is compared."""

    key: Any
    value: Any = dataclasses.field(compare=False)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class CarriedConstraint:
    """Its function is a program, and whatever that closed over is data. So no tracer outlives its trace."""

    sides: _Constant  # low, high and kept
    program: _Constant | None  # of one point
    data: list
    matrix: Any
    traced: Any

    @classmethod
    def of(cls, constraint: Constraint, objective: Objective, dtype: np.dtype) -> "CarriedConstraint":
        sides = constraint.low, constraint.high, constraint.kept
        key = tuple(None if side is None else tuple(side.tolist()) for side in sides)
        program, data = None, []
        if (fun := constraint.fun) is not None:

            def values(leaves: list) -> Array:
                argument = refill(like, (_with_axis(objective, leaf) for leaf in leaves))
                return jnp.ravel(jnp.asarray(fun(argument, *constraint.args)))

            like = jax.eval_shape(
                objective.layout.unravel, jax.ShapeDtypeStruct((objective.layout.dim,), dtype)
            )
            like = refill(objective.layout.template, iter(jax.tree.leaves(like)))
            with fresh_constants():
                closed = jax.make_jaxpr(values)(jax.tree.leaves(like))
            program, data = _Constant(jaxprs.fingerprint(closed), closed.jaxpr), closed.consts
        arrays = jax.tree.map(jnp.asarray, (list(data), constraint.matrix, constraint.traced))
        return cls(_Constant(key, sides), program, *arrays)

    def restored(self, convention: str) -> Constraint:
        (low, high, kept), program = self.sides.value, self.program
        if program is None:
            return Constraint(low, high, matrix=self.matrix, kept=kept, traced=self.traced)

        def fun(x: Any) -> Array:
            return jax.core.eval_jaxpr(program.value, self.data, *jax.tree.leaves(x))[0]

        axis = _AXES.get(convention)
        return Constraint(
            low, high, fun if axis is None else jax.vmap(fun, axis, axis), kept=kept, traced=self.traced
        )


_AXES = {"batched": 0, "vectorized": -1}


def _with_axis(objective: Objective, leaf: Array) -> Array:
    axis = _AXES.get(objective.convention)
    return leaf if axis is None else jnp.expand_dims(leaf, axis)


def info_at(objective: Objective, x: Array) -> Any:
    """From one more call of the objective. What is no number becomes part of the structure."""

    def carried(leaf: Any) -> Any:
        if isinstance(leaf, jax.Array):
            return leaf
        if isinstance(leaf, Number | np.ndarray | np.generic) and np.asarray(leaf).dtype.kind in "biufc":
            return jnp.asarray(leaf)
        return _Constant(leaf if isinstance(leaf, str) else repr(leaf), leaf)

    with fresh_constants():
        key = objective.present_key(x[None])
        output = unjitted(objective.fun)(objective.present(x[None]), *key, *objective.args)
    (info,) = returns.infos(objective.convention, output, 1)
    return refill(info, map(carried, jax.tree.leaves(info)))


def plain_info(info: Any) -> Any:
    def is_constant(node: Any) -> bool:
        return isinstance(node, _Constant)

    leaves = jax.tree.leaves(info, is_constant)
    return refill(info, (leaf.value if is_constant(leaf) else leaf for leaf in leaves), is_constant)
