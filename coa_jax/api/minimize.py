"""The front door."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coa_jax import checks
from coa_jax.api import advice, identity, resuming, running
from coa_jax.api.result import Result
from coa_jax.compat.forks import refuse_inherited_backend
from coa_jax.loops.compiled.audit import Audit
from coa_jax.loops.planning import host_dtype, make_setup
from coa_jax.methods.protocol import Method
from coa_jax.problem import bounds as bounds_parser
from coa_jax.problem import constraints as constraints_parser
from coa_jax.problem import per_run, seeds
from coa_jax.problem.box import Box, make_box, starting_points
from coa_jax.problem.directions import Direction
from coa_jax.problem.objective import Objective, as_args, convention_of
from coa_jax.problem.placement import Placement, parse_dtype, place, refuse_to_compile
from coa_jax.runtime.cluster import Share
from coa_jax.runtime.saving import checkpoint as checkpoints
from coa_jax.runtime.watch import deadline_after
from coa_jax.runtime.workers import pool as worker_pools


class Directed(NamedTuple):
    """How `maximize` and `pareto` hand over their objective, so that the options are read in one place."""

    fun: Callable
    direction: Direction
    several: bool = False


@advice.explains_errors(traceable=False)
def minimize(
    fun: Callable,
    bounds: Any,
    args: Any = (),
    *,
    method: str | Method = "coa",
    max_evals: float | None = None,
    seed: Any = None,
    runs: int | None = None,
    x0: Any = None,
    target: float | None = None,
    tol: float | None = None,
    max_time: float | None = None,
    max_stall: int | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool = False,
    checkpoint: Any = None,
    jit: bool | None = None,
    batched: bool = False,
    vectorized: bool = False,
    workers: Any = 1,
    constraints: Any = (),
    integrality: Any = None,
    polish: bool = False,
    dtype: Any = None,
    noisy: bool = False,
    keyed: bool = False,
) -> Result:
    """Find the least value of `fun(x, *args)` in a box, or around a start.

    Args:
        fun: The objective, which returns one real number or an `Evaluation`. NaN is worse than every
            number. It is compiled if JAX can trace it, and otherwise called as plain Python.
        bounds: One (low, high) pair per variable, a `scipy.optimize.Bounds`, an `Around`, or a dict of any.
        args: Further arguments of `fun`. Anything but a tuple or a list is one argument. A `PerRun`
            gives each run its own.
        method: A name from `METHODS`, or an instance such as `COA(pop_size=50)`. "auto" chooses and
            combines methods by itself.
        max_evals: The budget of each run, spent exactly unless another rule stops it. The default is
            10,000 per variable. `1e5` is accepted.
        seed: An int from 0 to 2⁶⁴ − 1, a JAX key, or a NumPy generator to draw one from. None draws
            one, which the result records.
        runs: A number of independent runs, spread over all cores, devices and processes.
        x0: One point, or several along a leading axis. They replace the first random points of every run.
            A `PerRun` gives each run its own.
        target: A run stops after the generation that finds a feasible value this low.
        tol: A run stops once it has converged: most of its members have the best value, to this relative
            tolerance.
        max_time: All runs stop this many seconds after the call began. Compilation is not cut short,
            nor is an evaluation in this process; one in a worker is.
        max_stall: A run stops after this many generations without a better point.
        callback: Receives the result so far after each generation. A true value or `StopIteration`
            stops all runs. It takes a compiled search back to Python every generation, which is slow.
        progress: Show a bar with the best value, in a terminal or a notebook.
        checkpoint: A file that saves the search as it goes. The same call resumes from it, and with a
            larger `max_evals` goes on from where it ended.
        jit: True compiles or raises, False never traces, and None compiles if it can.
        batched: `fun` and the constraints map (n, D) to (n,). A constraint may give (n, m). On the
            host, one call has the points of all runs.
        vectorized: They map (D, n) to (n,), as in SciPy. A constraint may give (m, n).
        workers: A number of processes (-1 for one per core), an executor, a Dask client or a function
            like `map`. It implies the host loop. A batched call is split among the workers.
        constraints: One constraint or a list: functions with g(x) ≤ 0, or SciPy's constraints.
        integrality: Which variables are whole numbers: a flag for each, one for all, or with named
            bounds a dict of flags. Whole values arrive as floats.
        polish: End with a local search from the best point, within the same budget.
        dtype: float64, the default unless the search is compiled for a TPU, or float32. Your own call
            of a JAX function is in float32 unless JAX's x64 is on, and so may give another value.
        noisy: `fun` gives different values for the same x. The search then answers with its estimate of the
            point with the least mean. Its value is the mean of fresh evaluations, which the budget pays for.
        keyed: `fun(x, key, *args)` draws its noise from a JAX key, and so can be compiled. It implies
            `noisy`. If `fun` takes many points, it gets a key for each.

    Returns:
        The result, also after Ctrl-C. An exception from `fun` or `callback` passes through, with the
            result so far as its `partial_result`. Ctrl-C before the first evaluation raises
            `KeyboardInterrupt`, as there is no result yet.

    Examples:
        >>> import coa_jax as coa
        >>> result = coa.minimize(lambda x: x @ x + 1, [(-5, 5)] * 2, max_evals=1000, seed=0)
        >>> print(f"{result.fun:.3f} after {result.nfev} evaluations")
        1.000 after 1000 evaluations
    """
    refuse_inherited_backend()
    deadline = deadline_after(max_time)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}")
    runs = None if runs is None else checks.whole_number("runs", runs, 1, checks.MAX_RUNS)
    workers = worker_pools.parse(workers)
    if any(isinstance(option, per_run.PerRun) for option in (bounds, max_evals, target, tol, seed)):
        raise TypeError("a PerRun may stand only in args or as x0; for other things, vmap solve over them")
    if isinstance(x0, Result):
        raise TypeError("x0 must be points: give result.x, or for many runs PerRun(result.population)")
    limits = bounds_parser.parse(bounds)
    if limits.traced:
        raise TypeError("minimize cannot run under jit or vmap; use solve there")
    conditions = constraints_parser.parse(constraints, limits.layout.dim)
    convention = convention_of(batched, vectorized)
    fun, direction, several = fun if isinstance(fun, Directed) else Directed(fun, "minimize")
    if direction == "maximize" and target is not None:
        target = -checks.real_number("target", target)
    objective = Objective(
        fun,
        as_args(args),
        limits.layout,
        convention,
        conditions,
        direction,
        several,
        checks.flag("keyed", keyed),
    )
    x0 = per_run.as_starts(x0, limits.layout)
    runs = per_run.count_runs(runs, [objective.all_args, x0])
    box_of = functools.partial(make_box, limits, integrality=integrality)
    placement = _place(objective, box_of, jit, workers, dtype, checks.flag("noisy", noisy))
    box = box_of(placement.dtype)

    share = Share.of(runs)
    with share, checkpoints.opened(checkpoint, share) as store:
        if dtype is None and not placement.traced:
            placement = placement._replace(dtype=host_dtype(store.dtype if store else None))
            box = box_of(placement.dtype)
        setup_of = functools.partial(
            make_setup,
            limits.layout,
            box,
            method=method,
            max_evals=max_evals,
            seed=share.common_seed(seeds.parse(store.seed if store and seed is None else seed)),
            target=target,
            max_stall=max_stall,
            constraints=conditions,
            x0=starting_points(x0, limits, box),
            runs=runs,
            polish=polish,
            tol=tol,
            numbered=objective.differs_by_run,
            noisy=noisy,
            keyed=keyed,
        )
        setups = resuming.plan(store, setup_of)
        share.check_same_call(lambda: identity.of_call(objective, setups.now))
        controls = running.Controls(share, workers, store, callback, deadline, progress)
        return running.run(objective, setups, placement, bool(jit), controls)


def _place(
    objective: Objective,
    box_of: Callable[[np.dtype], Box],
    jit: bool | None,
    workers: Any,
    dtype: Any,
    noisy: bool,
) -> Placement:
    wanted, jit = parse_dtype(dtype), None if jit is None else checks.flag("jit", jit)
    if workers != 1 and jit:
        raise ValueError(
            "workers call the objective as plain Python, so they cannot be combined with jit=True"
        )
    if workers != 1 or jit is False:
        return Placement(wanted)
    if noisy and not (objective.keyed or jit):  # a trace would keep one draw, and two traces may not show it
        return Placement(wanted, reason="noise is compiled only if it comes from a key; see keyed=True")
    placement = place(objective, wanted, insist=bool(jit))
    if placement.traced and not placement.traced.blind:
        audit = Audit(objective, placement.traced, box_of(placement.dtype))
        if fault := audit.before_search(insist=bool(jit)):
            return refuse_to_compile(objective, fault, wanted, insist=bool(jit))
    if dtype is not None and placement.dtype != wanted:
        advice.warn(f"searching in {placement.dtype}, because {placement.reason}")
    return placement
