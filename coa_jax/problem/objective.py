"""How the user's functions are called, and their outputs made a measurement."""

import functools
import reprlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from coa_jax import checks
from coa_jax.core.score import Measurement
from coa_jax.problem import per_run, returns, seeds, vectors
from coa_jax.problem.call import Call
from coa_jax.problem.constraints import AT_MOST_ZERO, EQUALITY_TOLERANCE, Constraint, excess
from coa_jax.problem.directions import Direction
from coa_jax.problem.evaluation import Evaluation
from coa_jax.problem.layout import Layout, on_arrays, refill
from coa_jax.problem.returns import Convention


def convention_of(batched: bool, vectorized: bool) -> Convention:
    batched, vectorized = checks.flag("batched", batched), checks.flag("vectorized", vectorized)
    if batched and vectorized:
        raise ValueError("choose one of batched=True, for (n, D) input, and vectorized=True, for (D, n)")
    return "batched" if batched else "vectorized" if vectorized else "point"


def as_args(args: Any) -> tuple:
    """Extra arguments as a tuple. As in SciPy, a lone one need not be wrapped."""
    return tuple(args) if type(args) in (tuple, list) else () if args is None else (args,)


@dataclass(frozen=True, eq=False)
class Objective:
    """The function and its constraints. Every method here serves NumPy arrays and tracers alike."""

    fun: Callable
    args: tuple
    layout: Layout
    convention: Convention = "point"
    constraints: tuple[Constraint, ...] = ()
    direction: Direction = "minimize"  # with "maximize", `read` negates the values
    several: bool = False  # whether each point has a row of values
    keyed: bool = False  # whether `fun` takes a key after x, or with many points a key for each

    def __post_init__(self) -> None:
        if not callable(self.fun):
            raise TypeError(f"fun must be a function, not {reprlib.repr(self.fun)}")

    @property
    def all_args(self) -> tuple:
        return self.args, [each.args for each in self.constraints]

    @functools.cached_property
    def differs_by_run(self) -> bool:
        return bool(per_run.within(self.all_args))

    def for_run(self, number: Any) -> "Objective":
        """With that run's row in the place of each `PerRun`. The number may be traced."""
        if not self.differs_by_run:
            return self
        constraints = tuple(
            replace(each, args=per_run.for_run(each.args, number)) for each in self.constraints
        )
        return replace(self, args=per_run.for_run(self.args, number), constraints=constraints)

    def present(self, points: Any) -> Any:
        """The argument of one call. `points` has a single row unless the functions take many."""
        if self.convention == "point":
            return self.layout.unravel(points[0])
        argument = self.layout.unravel(points)
        if self.convention == "batched":
            return argument
        transposed = on_arrays(lambda leaf: leaf.transpose(*range(1, leaf.ndim), 0))
        return refill(argument, map(transposed, jax.tree.leaves(argument)))

    def present_key(self, points: Any, words: Any = (0, 0)) -> tuple:
        """What follows the argument of one call: nothing, or the key that these two words make."""
        if not self.keyed:
            return ()
        shape = (2,) if self.convention == "point" else (len(points), 2)
        return (seeds.as_key(jnp.broadcast_to(jnp.asarray(words, np.uint32), shape)),)

    def outputs(self, points: Any, words: Any = (0, 0)) -> list:
        """Of one call."""
        return self.call(self.present(points), *self.present_key(points, words))

    @property
    def call(self) -> Call:
        functions = tuple((g.fun, g.args) for g in self.constraints if g.fun is not None)
        return Call(self.fun, self.args, functions, self._call_where_allowed if self.guarded else None)

    @property
    def guarded(self) -> bool:
        """Whether `keep_feasible` bars the objective from some points."""
        return any(each.kept is not None for each in self.constraints)

    def read(self, points: Any, outputs: Sequence, xp: Any) -> Measurement:
        """The rows of one call. `xp` is NumPy or `jax.numpy`."""
        output, own = outputs[-1], None
        if isinstance(output, Evaluation):
            output, own = output.value, output.constraints
        if self.several:
            values = vectors.values(self.convention, self.direction, output, points, xp)
        else:
            values = returns.values(self.convention, output, len(points), xp).astype(points.dtype)
            values = -values if self.direction == "maximize" else values
        if not self.constraints and own is None:
            return Measurement(values)
        found, barred = self.read_constraints(points, outputs, xp, own)
        failed = xp.isnan(values[:, 0] if self.several else values)
        if barred is not None:  # the violation stays finite there, and guides the search
            values = xp.where(barred[:, None] if self.several else barred, np.nan, values)
            failed &= ~barred
        return found._replace(value=values, violation=xp.where(failed, np.inf, found.violation))

    def read_constraints(
        self, points: Any, outputs: Sequence, xp: Any, own: Any = None
    ) -> tuple[Measurement, Any]:
        """The rows of one call without values, and which of them `keep_feasible` bars, if it is in use.

        `own` holds the constraints that the objective itself returned.
        """
        count, dtype, raw = len(points), points.dtype, iter(outputs)
        inequalities, equalities, unknown, barred = [], [], False, None
        for each in self.constraints if own is None else (*self.constraints, AT_MOST_ZERO):
            if each.matrix is not None:
                with jax.default_matmul_precision("highest"):  # an accelerator's default hides violations
                    table = self.layout.numbers(points) @ each.matrix.T.astype(dtype)
            elif each is AT_MOST_ZERO:
                table = returns.own_table(self.convention, own, count, xp).astype(dtype)
            else:
                table = returns.constraint_table(self.convention, next(raw), count, xp).astype(dtype)
            sides = each.sides(table.shape[1], dtype)
            inequalities.append(sides.inequalities(table))
            equalities.append(sides.equalities(table, xp))
            unknown = unknown | xp.isnan(table).any(axis=1)
            if each.kept is not None:
                broken = (~(inequalities[-1] <= 0) & sides.kept).any(axis=1)
                barred = broken if barred is None else barred | broken
        found = Measurement(
            None, None, xp.concatenate(inequalities, axis=1), xp.concatenate(equalities, axis=1)
        )
        largest = excess(found, dtype.type(EQUALITY_TOLERANCE[dtype]), xp).max(axis=1, initial=0)
        return found._replace(violation=xp.where(unknown, np.inf, largest)), barred

    def _call_where_allowed(self, argument: Any, outputs: Sequence, *key: Any) -> Any:
        """The objective's output, with NaN for the points that it may not see."""
        layout, axis = self.layout, -1 if self.convention == "vectorized" else 0
        leaves = layout.structure.flatten_up_to(argument)
        if any(
            isinstance(leaf, jax.core.Tracer) for leaf in leaves
        ):  # a program cannot leave rows out; `read` drops them
            return self.fun(argument, *key, *self.args)
        by_row = (
            refill(layout.template, map(on_arrays(lambda leaf: np.moveaxis(leaf, -1, 0)), leaves))
            if axis
            else argument
        )
        single = any(getattr(leaf, "dtype", None) == np.float32 for leaf in leaves)
        points = layout.ravel_points("x", by_row).astype(np.float32 if single else np.float64)
        with np.errstate(over="ignore", invalid="ignore"):
            allowed = ~self.read_constraints(points, outputs, np)[1]
        if allowed.all():
            return self.fun(argument, *key, *self.args)
        values = np.full(len(points), np.nan)
        if count := int(allowed.sum()):
            rest = refill(
                layout.template, map(on_arrays(lambda leaf: np.compress(allowed, leaf, axis)), leaves)
            )
            output = self.fun(rest, *(each[allowed] for each in key), *self.args)
            if isinstance(output, Evaluation):
                raise ValueError(
                    f"with {self.convention}=True, keep_feasible cannot be combined with an Evaluation"
                )
            if self.several:
                return vectors.spread(self.convention, output, allowed)
            values[allowed] = returns.values(self.convention, output, count, np)
        return values
