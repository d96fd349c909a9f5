"""The search space in the precision of the run."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from coa_jax.problem.bounds import Bounds
from coa_jax.problem.maps import inward
from coa_jax.problem.per_run import PerRun
from coa_jax.problem.scales import namespace

HORIZON = 1e12  # spreads from the centre. Beyond it, the function is taken to have no minimum
_FARTHEST = 100 * HORIZON  # a limit keeps the methods' arithmetic finite, also in float32
_HALF_WIDTH = 3**0.5  # of a uniform distribution whose standard deviation is 1


class Start(NamedTuple):
    """The part of a box where a search begins, if `Around` has made the box itself immense."""

    low: Any
    high: Any
    centre: Any  # NaN for a variable with ordinary bounds
    spread: Any


class Box(NamedTuple):
    """Methods search a continuous box. A whole variable owns the half unit on either side of each value."""

    low: Any
    high: Any
    whole: Any = None  # a flag per variable, or None if there are no whole variables
    start: Start | None = None

    @property
    def first(self) -> "Box":
        """The box of the first points, whose widths are the variables' scales."""
        return self if self.start is None else Box(self.start.low, self.start.high, self.whole)

    def search_limits(self) -> tuple[Array, Array]:
        if self.whole is None:
            return self.low, self.high
        margin = jnp.where(self.whole, 0.5, 0).astype(self.low.dtype)
        return self.low - margin, self.high + margin

    def is_beyond_the_horizon(self, x: Array) -> Array:
        start = self.start
        return (
            jnp.zeros((), bool) if start is None else (abs(x - start.centre) > HORIZON * start.spread).any()
        )

    def clip(self, points: Array) -> Array:
        """The nearest points that a method may hold. A NaN goes to the lower limit."""
        low, high = (limit[None] for limit in self.search_limits())
        return jnp.where(points > low, jnp.where(points < high, points, high), low)

    def decode(self, points: Array) -> Array:
        """The points that are evaluated for a method's points."""
        if self.whole is None:
            return points
        return jnp.where(
            self.whole[None], jnp.clip(jnp.round(points), self.low[None], self.high[None]), points
        )

    def around(self, x: np.ndarray, eps: float) -> list[np.ndarray]:
        """A decoded point, and two on opposite sides of it that only rounding sets apart from it."""
        step = 64 * eps * np.abs(x) * np.random.default_rng(0).uniform(-1, 1, len(x))
        step = step if self.whole is None else np.where(self.whole, 0, step)
        return [x, *(np.clip(x + each, self.low, self.high).astype(x.dtype) for each in (step, -step))]


def make_box(bounds: Bounds, dtype: np.dtype, integrality: Any = None) -> Box:
    """The largest box of `dtype` numbers that lies inside the bounds."""
    whole, centre, spread = _whole(bounds, integrality), bounds.centre, bounds.spread
    if (scales := bounds.layout.scales) is not None:
        bounds.refuse(~scales.fit(dtype), f"{dtype} cannot hold its values")
    if centre is None:
        return _fitted(bounds, bounds.low, bounds.high, whole, dtype)
    xp = jnp if bounds.traced else np
    if whole is not None:  # so that the start holds a whole number
        centre = xp.where(
            whole, xp.clip(xp.round(centre), xp.ceil(bounds.low), xp.floor(bounds.high)), centre
        )
    if not bounds.traced:
        lost = (spread > 0) & (spread < np.finfo(dtype).eps * abs(centre))
        bounds.refuse(lost, f"the spread is less than the rounding of the centre in {dtype}")

    def within(spreads: float) -> Box:
        low, high = (
            xp.fmax(bounds.low, centre - spreads * spread),
            xp.fmin(bounds.high, centre + spreads * spread),
        )
        return _fitted(bounds, low, high, whole, dtype)

    box, first = within(_FARTHEST), within(_HALF_WIDTH)
    return box._replace(start=Start(first.low, first.high, centre.astype(dtype), spread.astype(dtype)))


def _fitted(bounds: Bounds, low: Any, high: Any, whole: Any, dtype: np.dtype) -> Box:
    if whole is not None:
        xp = namespace(low, high)
        low, high = xp.where(whole, xp.ceil(low), low), xp.where(whole, xp.floor(high), high)
    if bounds.traced:
        return Box(low.astype(dtype), high.astype(dtype), whole)
    bounds.refuse(low > high, "no whole number lies between them")
    with np.errstate(over="ignore", invalid="ignore"):
        width = high.astype(dtype) - low.astype(dtype)
    bounds.refuse(~np.isfinite(width), f"they are too wide for {dtype}; rescale the variable")
    inner_low, inner_high = inward(low, high, dtype)
    empty = (low < high) & ((inner_low < low) | (inner_low > high))
    bounds.refuse(empty, f"no {dtype} number lies between them")
    return Box(inner_low, inner_high, whole)


def _whole(bounds: Bounds, integrality: Any) -> np.ndarray | None:
    layout = bounds.layout
    flags = layout.ravel_flags("integrality", False if integrality is None else integrality)
    if (scales := layout.scales) is not None:
        bounds.refuse(
            flags & scales.scaled & ~scales.integer, "integrality cannot make that whole; use an Int"
        )
        flags = np.where(scales.scaled, scales.indexed, flags)
    return flags if flags.any() else None


def starting_points(x0: Any, bounds: Bounds, box: Box) -> Any:
    """The user's guesses as rows of the box, or None. Traced ones cannot be checked, and are clipped."""
    if x0 is None:
        return None
    if not isinstance(x0, PerRun):
        return _inside(bounds.layout.ravel_points("x0", x0), bounds, box)
    # A table for each run. The NaN that pad a result's populations stay.
    tables = [bounds.layout.ravel_points("x0", x0.row(run)) for run in range(len(x0))]
    points = np.full((len(tables), max(map(len, tables)), bounds.layout.dim), np.nan)
    for padded, table in zip(points, tables, strict=True):
        padded[: len(table)] = table
    given = ~np.isnan(points).all(axis=2)
    points[given] = _inside(points[given], bounds, box)
    return points.astype(box.low.dtype)


def _inside(points: Any, bounds: Bounds, box: Box) -> Any:
    if len(points) == 0:
        raise ValueError("x0 holds no points")
    xp = namespace(points, box.low)
    if xp is np and (outside := ~((bounds.low <= points) & (points <= bounds.high))).any():
        row, i = np.argwhere(outside)[0]
        raise ValueError(
            f"x0 is outside the bounds: {bounds.layout.variable(i)} = {points[row, i]} "
            f"is not in {bounds.written(i)}"
        )
    return xp.clip(points.astype(box.low.dtype), box.low[None], box.high[None])
