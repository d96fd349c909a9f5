"""The line search, on the value plus a penalty for each constraint.

A trial costs one evaluation and a gradient costs D, so it pays to come close to the line's minimum.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Measurement
from coa_jax.methods.parts import differences
from coa_jax.methods.parts.indexing import choose, count_up
from coa_jax.methods.parts.linalg import times
from coa_jax.methods.protocol import Task

_MOST_TRIALS = 10
_CLOSE_ENOUGH = 0.2  # to the minimum of the parabola, as a share of the step


class Point(NamedTuple):
    x: Array
    measured: Measurement


class Line(NamedTuple):
    """The trials lie at length·direction + length²·bend. The bend follows curved constraints."""

    direction: Array
    bend: Array
    length: Array
    slope: Array  # of the merit, at length 0
    penalties: Array
    margins: Array
    free: Array  # whether no constraint limits the step
    best: Point
    promised: Array  # the gain that the slope foretold for it
    trials: Array
    correcting: Array  # whether the next trial needs a bend
    settled: Array

    @classmethod
    def blank(cls, here: Point) -> "Line":
        zero, no, none = (
            jnp.zeros_like(here.x),
            jnp.zeros((), bool),
            jnp.zeros_like(here.measured.constraints),
        )
        return cls(zero, zero, zero[0] + 1, zero[0], none, none, no, here, zero[0], jnp.int32(0), no, no)

    def along(self, here: Point, step: Array, slopes: Array, multipliers: Array, margins: Array) -> "Line":
        """The next line, with Powell's rule for the penalties."""
        needed, count = 1.5 * abs(multipliers), here.measured.inequality_count
        penalties = jnp.maximum(needed, (self.penalties + needed) / 2)
        strict, change = here.measured.constraints + margins, times(slopes, step)
        slope = change[0] + (penalties * (_excess(strict + change[1:], count) - _excess(strict, count))).sum()
        return Line.blank(here)._replace(
            direction=step, slope=slope, penalties=penalties, margins=margins, free=~multipliers.any()
        )

    def corrected(self, step: Array) -> "Line":
        bend = step - self.direction
        return self._replace(bend=jnp.where(jnp.isfinite(bend), bend, 0), correcting=jnp.zeros((), bool))

    def next_point(self, x: Array, task: Task) -> Array:
        step = self.length * (self.direction + self.length * self.bend) * differences.widths(task)
        x, hair = x + step, 8 * jnp.finfo(x.dtype).eps * (abs(x) + abs(step))
        # A step to a limit must end on it.
        return jnp.where(
            x <= task.floor + hair, task.floor, jnp.where(x >= task.ceiling - hair, task.ceiling, x)
        )

    def merit(self, here: Point, measured: Measurement) -> Array:
        """From a point whose value `keep_feasible` withholds, only the constraints count."""
        if measured.violation is None:
            return measured.value
        value = jnp.where(jnp.isnan(here.measured.value), 0, measured.value)
        penalty = (
            self.penalties * _excess(measured.constraints + self.margins, measured.inequality_count)
        ).sum()
        return jnp.where(jnp.isfinite(measured.violation), value + penalty, jnp.inf)

    def after(self, here: Point, trial: Point, task: Task) -> "Line":
        first, least, merit = (self.merit(here, point.measured) for point in (here, self.best, trial))
        gains, correcting = merit < least, jnp.zeros((), bool)
        if (violation := trial.measured.violation) is not None:
            # The last steps onto a constraint change the merit by less than its rounding.
            level = merit <= least + 64 * jnp.finfo(merit.dtype).eps * abs(least)
            gains |= level & (violation < self.best.measured.violation / 2)
            correcting = ~gains & (self.trials == 0) & ~self.free & (violation > 0) & (violation < jnp.inf)

        # Where the parabola through what is known has its minimum, as a share of this length.
        curvature = merit - first - self.slope * self.length
        share = jnp.where(curvature > 0, -self.slope * self.length / (2 * curvature), 4)
        share = jnp.where(gains, jnp.clip(share, 0.1, 10), jnp.clip(share, 0.1, 0.5))
        share = jnp.where(jnp.isfinite(merit), share, 0.25)
        moved = (self.best.x != here.x).any()
        return self._replace(
            length=self.length * jnp.where(correcting, 1, share),
            best=choose(gains, trial, self.best),
            promised=jnp.where(gains, -self.slope * self.length, self.promised),
            trials=self.trials + 1,
            correcting=correcting,
            settled=jnp.where(gains, ~self.free | (abs(share - 1) < _CLOSE_ENOUGH), moved),
        )

    def is_over(self, here: Point, task: Task) -> Array:
        """Also when the next trial would be nothing new."""
        x = self.next_point(here.x, task)
        differs = abs(x - self.best.x) > jnp.finfo(x.dtype).eps * differences.sizes(x, task) / 2
        return self.settled | (self.trials >= _MOST_TRIALS) | ~differs.any()


def _excess(constraints: Array, inequality_count: int) -> Array:
    is_inequality = count_up(len(constraints)) < inequality_count
    return jnp.where(is_inequality, jnp.maximum(constraints, 0), abs(constraints))
