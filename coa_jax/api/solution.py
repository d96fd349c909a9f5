"""What `solve`, `init` and `step` return."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core.run import Plan, Run
from coa_jax.core.score import Score
from coa_jax.loops.compiled import single
from coa_jax.problem.carried import CarriedConstraint, plain_info
from coa_jax.problem.layout import Layout
from coa_jax.problem.returns import Convention

_STATIC = {"static": True}
_EXTRAS = ("maxcv", "converged", "fun_error", "_info")


class _Items(NamedTuple):
    x: Any
    fun: Array
    nfev: Array
    nit: Array
    success: Array
    status: Array


@jax.tree_util.register_pytree_with_keys_class
class Solution(_Items):
    """What `solve` returns. The fields mean what they do in a `Result`.

    It unpacks as six items. The others are only attributes, but part of the pytree.
    """

    maxcv: Any = None
    converged: Any = None
    fun_error: Any = None
    _info: Any = None

    @property
    def info(self) -> Any:
        return plain_info(self._info)

    def _replace(self, **changes: Any) -> "Solution":
        if "info" in changes:
            changes["_info"] = changes.pop("info")
        extras = [changes.pop(name, getattr(self, name)) for name in _EXTRAS]
        return self.tree_unflatten(None, (*_Items(*self)._replace(**changes), *extras))

    def tree_flatten_with_keys(self) -> tuple[list, None]:
        names = (*self._fields, *_EXTRAS)
        return [(jax.tree_util.GetAttrKey(name.lstrip("_")), getattr(self, name)) for name in names], None

    @classmethod
    def tree_unflatten(cls, _: None, children: Any) -> "Solution":
        children, count = list(children), len(cls._fields)
        solution = cls(*children[:count])
        vars(solution).update(zip(_EXTRAS, children[count:], strict=True))
        return solution


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class State:
    """A search in progress. It is a pytree, and only its properties are public."""

    _plan: Plan
    _run: Run
    _layout: Layout = dataclasses.field(metadata=_STATIC)
    # A state that version 0.1.0 pickled has only these defaults.
    _convention: Convention = dataclasses.field(default="point", metadata=_STATIC)
    _polishes: bool = dataclasses.field(default=False, metadata=_STATIC)
    _constraints: tuple[CarriedConstraint, ...] = ()
    _info: Any = None

    @property
    def x(self) -> Any:
        """The best point so far."""
        return self._layout.unravel(self._run.ledger.x)

    @property
    def fun(self) -> Array:
        """Its value."""
        return self._run.ledger.score.value

    @property
    def fun_error(self) -> Array | None:
        """Under noise, the standard error of `fun`."""
        return self._run.error

    @property
    def maxcv(self) -> Array:
        """Its largest constraint violation."""
        return maxcv_of(self._run.ledger.score)

    @property
    def info(self) -> Any:
        """What the objective's `Evaluation` gave with it, or None."""
        return plain_info(self._info)

    @property
    def nfev(self) -> Array:
        """The evaluations spent."""
        return self._run.ledger.nfev

    @property
    def converged(self) -> Array:
        """Whether the run has settled, to `tol` or else to 1e-6."""
        return _for_each_run(single.has_converged, self._plan, self._run)

    @property
    def done(self) -> Array:
        """Whether the budget is spent or a stopping rule is met, and no polish is still to come."""
        plan = self._plan
        if all(rule is None for rule in (plan.target, plan.tol, plan.max_stall, plan.box.start)):
            return self.nfev >= plan.budget
        return _for_each_run(single.is_done, plan, self._run)


def maxcv_of(score: Score) -> Array:
    return jnp.zeros_like(score.value) if score.violation is None else score.violation


@functools.partial(jax.jit, static_argnums=0)
def _for_each_run(function: Callable, plan: Plan, run: Run) -> Array:
    """A state that has come out of `vmap` holds many."""
    for _ in range(run.ledger.nfev.ndim):
        function = jax.vmap(function)
    return function(plan, run)
