"""Moving a method's trials onto the constraints before they are evaluated, by the constraints' Jacobian.

Without this, a population can follow an equality only in steps as short as its tolerance.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Measurement
from coa_jax.methods.parts import differences, ordering, polyhedron
from coa_jax.methods.parts.indexing import choose, count_up, take
from coa_jax.methods.parts.linalg import times
from coa_jax.methods.protocol import Batch, Task
from coa_jax.problem.box import Box

MOST_DIM = 100  # each trial takes D² in memory, and up to D³ in time
_SPACING = 5  # evaluations for each one that is spent on differences
_MOST_ERROR = 0.5  # of a linear prediction that is trusted, as a share of its terms


class Tangent(NamedTuple):
    """The scaled constraints, as linear functions around the best point of the last batch."""

    anchor: Array
    values: Array
    jacobian: Array
    trusted: Array  # for each constraint, whether its function predicted the last batch
    needed: Array  # whether the last batch had an infeasible point
    due_at: Array  # the count of evaluations at which differences may be taken again

    @classmethod
    def first(cls, task: Task, points: Array, mask: Array, found: Measurement) -> "Tangent":
        values, no = found.constraints[0], jnp.zeros((), bool)
        jacobian = jnp.zeros((len(values), task.dim), values.dtype)
        blank = cls(points[0], values, jacobian, jnp.zeros(len(values), bool), no, jnp.int32(0))
        return blank.moved(task, points, mask, found)

    def moved(self, task: Task, points: Array, mask: Array, found: Measurement) -> "Tangent":
        """After a batch of trials."""
        shifts = points - self.anchor[None]
        errors = found.constraints - jax.vmap(self._predict)(points)
        terms = jax.vmap(times, (None, 0))(self.jacobian**2, shifts**2)
        predicted = mask[:, None] & (errors**2 <= _MOST_ERROR**2 * terms)
        row = ordering.best(found.score, mask, task.slack)
        new = self._replace(
            anchor=take(points, row),
            values=take(found.constraints, row),
            trusted=2 * predicted.sum(0, dtype=jnp.int32) >= mask.sum(dtype=jnp.int32),
            needed=(mask & (found.violation > 0)).any(),
        )
        return choose(mask.any(), new, self)

    def probes(self, task: Task) -> Batch:
        """A neighbour of the anchor along each variable."""
        x, free = self.anchor, task.low < task.high
        steps = float(jnp.finfo(x.dtype).eps) ** 0.4 * differences.sizes(x, task)
        if task.whole is not None:
            steps, free = jnp.where(task.whole, 1, steps), free & ~(task.whole & (task.high - task.low < 2))
        moved, _ = differences.neighbours(x, steps, task)
        return Batch(differences.stencil(x, moved), free & self.needed & (task.spent >= self.due_at))

    def probed(self, task: Task, points: Array, mask: Array, found: Measurement) -> "Tangent":
        at = jnp.diagonal(points)[:, None]
        slopes = differences.slopes(found.constraints, self.values[None], at, self.anchor[:, None])
        return self._replace(
            jacobian=jnp.where(mask[None], slopes, self.jacobian),
            due_at=jnp.where(mask.any(), task.spent + (_SPACING - 1) * task.dim, self.due_at),
        )

    def repair(self, box: Box, task: Task, points: Array, inequality_count: int) -> Array:
        """The nearest points of the box that meet the linear constraints. Whole variables do not move."""
        widths, identity = differences.widths(task), jnp.eye(task.dim, dtype=points.dtype)
        margins = polyhedron.margins(self.jacobian, differences.sizes(self.anchor, task), inequality_count)
        # An equality is never met by chance, so even a poor guide to it is better than none.
        used = self.trusted | (count_up(len(margins)) >= inequality_count)
        slopes = jnp.where(used[:, None], self.jacobian * widths[None], 0)
        normals = jnp.concatenate([polyhedron.one_sided(slopes, inequality_count), identity, -identity])

        def nearest(x: Array, decoded: Array) -> Array:
            values = self._predict(decoded) + margins
            down, up = differences.room(x, task)
            limits = jnp.concatenate([-polyhedron.one_sided(values, inequality_count), up, down])
            step, _ = polyhedron.nearest(jnp.zeros_like(x), normals, limits)
            return x + jnp.where(jnp.isfinite(step), step, 0) * widths

        return jax.vmap(nearest)(points, box.decode(points))

    def _predict(self, x: Array) -> Array:
        return self.values + times(self.jacobian, x - self.anchor)
