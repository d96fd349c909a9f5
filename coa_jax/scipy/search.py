"""A run of `auto` that goes on from SciPy's first population, any number of points at a time."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from coa_jax import checks
from coa_jax.core.run import Plan, Run
from coa_jax.core.score import Measurement, Score
from coa_jax.loops.host.search import HostSearch
from coa_jax.loops.planning import make_setup
from coa_jax.methods.coa_plus.method import MOST_SAMPLED_DIM
from coa_jax.methods.large.method import LargeAuto
from coa_jax.methods.parts.indexing import count_up
from coa_jax.problem import bounds as bounds_parser
from coa_jax.problem.box import make_box
from coa_jax.runtime.compiling.builds import Program
from coa_jax.scipy.method import TolerantAuto
from coa_jax.scipy.options import Space
from coa_jax.scipy.population import Population, Rows

_PLANNED = 1000  # iterations, also for a smaller `maxiter`: that cuts the same search short
_OPENING = 20  # iterations before the evolution, at the least
_SAMPLED = 1e-3  # of the tolerance: the spread at which an episode of CMA-ES ends
_UNDECIDED = 4  # COA+'s better half agrees long before it has settled every variable
_COLLAPSED = 250  # times closer than the tolerance
_NEAR_ZERO = 1e-10  # of the objective's size. No tolerance can be relative to an optimum of 0
_LEAST_MEMBERS, _MOST_MEMBERS = 16, 2048
_EPS = np.finfo(float).eps


class Search:
    def __init__(
        self, space: Space, population: Population, seed: int, maxiter: int, tol: float, atol: float
    ) -> None:
        self.space, self.population, self._seed = space, population, seed
        values = population.first.values[np.isfinite(population.first.values)]
        unit = min(1.0, float(abs(values[len(values) // 2]))) if len(values) else 0.0
        self._tol, self._atol, self._floor = tol, atol, (tol * _NEAR_ZERO + _EPS**2) * unit
        self._budget = min((max(maxiter, _PLANNED) + 1) * population.size, checks.MAX_EVALS)
        self._run: HostSearch | None = None

    def advance(self, count: int) -> None:
        """Try this many points. A batch that has more is finished by the next call."""
        while count:
            if self._run is None or self._run.done:
                self._run = self.started(polishing=False)
            count -= len(rows := self._run.missing[:count])
            self._run = answered(self._run, rows, self.population.evaluate)

    def convergence(self, nit: int) -> float:
        """The tolerance over the disagreement that is left: 1 or more once the search has converged."""
        values, first = self.population.best.values, self.population.first.values
        if not np.isfinite(values).all() or self._run is None or self._run.in_first_batch:
            return 0.0
        with self._run.setup.scope():
            gaps = np.array(_gaps(*self._run.parts[:2]))
        with np.errstate(all="ignore"):
            gaps[-1] *= _UNDECIDED
            # Near 0 the user's own tolerance is not met, so the search gets its whole opening.
            within = (
                self._atol + self._floor * (nit >= _OPENING) + np.nan_to_num(self._tol * abs(values.mean()))
            )
            # One descent makes the best points agree. So the engines must too, unless the whole box does.
            spread = max(np.std(values - values[0]), np.fmin(gaps.min(), np.std(first - first[0])))
            # An evolution that collapses on a worse optimum will add nothing to the best points.
            spread = min(spread, _COLLAPSED * gaps[-1])
            return float(within / spread) if spread else float(within >= 0) / _EPS

    def started(self, polishing: bool) -> HostSearch:
        """A run whose first descent is from the best point.

        Shapes decide what is compiled, so it is told a fixed number of the first points, of every rank.
        """
        (low, high, whole), population = self.space, self.population
        members, told = _evolution_size(population.size, len(low)), len(low) + 5
        if len(low) > MOST_SAMPLED_DIM:  # only the polish then holds a COA+, which is idle
            members = _LEAST_MEMBERS
        others = population.first.take(np.linspace(0, population.size - 1, told).astype(int)[1:])
        known = Rows.joined([population.best.take(slice(1)), others])
        opening = 1 if polishing else min(_OPENING * population.size / self._budget, 1)
        method = TolerantAuto(
            evolution_size=members,
            opening=opening,
            constrained_opening=opening,
            relative=np.clip(_SAMPLED * self._tol, 0, 1),
            absolute=np.clip(_SAMPLED * (self._atol + self._floor), 0, np.finfo(float).max),
            polishing=int(polishing),
        )
        limits = bounds_parser.parse(np.column_stack([low, high]))
        setup = make_setup(
            limits.layout,
            make_box(limits, np.dtype(float), whole),
            method=method,
            max_evals=self._budget,
            seed=self._seed,
            target=None,
            max_stall=None,
            constraints=(),
            x0=known.points,
        )
        run = HostSearch.first(setup, setup.plan, np.zeros(1, np.int32), bool(known.inequalities.size))
        return answered(run, np.arange(told), lambda _: known)


def answered(run: HostSearch, rows: np.ndarray, evaluate: Callable[[np.ndarray], Rows]) -> HostSearch:
    """The run with these rows of its batch scored, and at its next batch if they were the last."""
    run.pending.enter(rows, _measurement(evaluate(run.points[rows])))
    return run if len(run.missing) else run.told()


def _evolution_size(size: int, dim: int) -> int:
    """Half of SciPy's population, or 5 per variable. A power of two, so that calls share programs."""
    return int(np.clip(2 ** np.round(np.log2(max(size / 2, 5 * dim))), _LEAST_MEMBERS, _MOST_MEMBERS))


def _measurement(rows: Rows) -> Measurement:
    """In the core's terms, where a point that the objective may not see has NaN and a finite violation."""
    count, width = rows.inequalities.shape
    if not width:
        return Measurement(rows.values)
    violations = rows.violations
    table = np.full((count, -(-width // 8) * 8), -1.0)  # constraints that always hold round the shape up
    table[:, :width] = rows.inequalities
    return Measurement(
        np.where((violations > 0) & (rows.values == np.inf), np.nan, rows.values),
        np.where(np.isnan(rows.values), np.inf, violations),
        table,
        np.zeros((count, 0)),
    )


@Program
def _gaps(plan: Plan, runs: Run) -> Array:
    """For each of the method's witnesses, the least tolerance within which most agree. COA+'s is last."""
    state = jax.tree.map(lambda leaf: leaf[0], runs.state)
    if isinstance(plan.method, LargeAuto):  # its samples take the place of COA+'s members
        return jnp.nan_to_num(state.strategy.spread, nan=jnp.inf, posinf=jnp.inf)[None]

    def from_best_to_median(scores: Score, size: Array) -> Array:
        counts = (count_up(len(scores.value)) < size) & ~jnp.isnan(scores.value)
        if scores.violation is not None:
            counts &= scores.violation == 0
        values = jnp.sort(jnp.where(counts, scores.value, jnp.inf))
        return jnp.nan_to_num(values[size // 2] - values[0], nan=jnp.inf, posinf=jnp.inf)

    return jnp.stack([from_best_to_median(scores, size) for _, scores, size in plan.method.witnesses(state)])
