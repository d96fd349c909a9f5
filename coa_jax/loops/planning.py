"""From checked inputs to the plan of a call."""

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from coa_jax import checks, methods
from coa_jax.compat.forks import refuse_inherited_backend
from coa_jax.core import search
from coa_jax.core.convergence import Tolerance
from coa_jax.core.hits import Targets
from coa_jax.core.outcome import Outcome, outcomes
from coa_jax.core.run import Plan, Run
from coa_jax.loops import footprint
from coa_jax.methods.protocol import Method, Traits
from coa_jax.problem import seeds
from coa_jax.problem.box import Box
from coa_jax.problem.constraints import Constraint
from coa_jax.problem.layout import Layout
from coa_jax.problem.placement import needs_x64
from coa_jax.problem.tracers import is_traced, traced_number
from coa_jax.runtime import machine
from coa_jax.runtime.compiling.builds import Program
from coa_jax.runtime.status import Status

first_batches, _outcomes = Program(search.first_batches), Program(outcomes)


@dataclass(frozen=True)
class Setup:
    """A plan, with what the host needs to know about it."""

    plan: Plan
    layout: Layout
    seed: int
    runs: int | None
    polish_evals: int  # the most that polishing may spend
    x64: bool
    host: bool = False  # whether the library's own arrays are kept on the CPU

    @property
    def dtype(self) -> np.dtype:
        return self.plan.box.low.dtype

    def phase(self, polished: bool) -> Plan:
        """The plan before or after polishing."""
        return (
            self.plan
            if polished
            else self.plan._replace(pause=self.plan.budget - np.int32(self.polish_evals))
        )

    def on_host(self) -> "Setup":
        """The same search with its arithmetic on the CPU, so that it takes no accelerator's memory."""
        return replace(self, host=True)

    @contextlib.contextmanager
    def scope(self) -> Iterator[None]:
        """JAX's mode for the library's own calls. Each thread enters it; the user's code stays out."""
        placed = jax.default_device(machine.host_device()) if self.host else contextlib.nullcontext()
        with jax.enable_x64(self.x64), placed:
            yield

    def outcome(self, runs: Run | None, stop: Status) -> Outcome | None:
        """What there is to report about a batch of runs, in NumPy."""
        with self.scope():
            return (
                None if runs is None else jax.device_get(_outcomes(self.phase(False), np.int32(stop), runs))
            )

    def prepare_outcome(self, runs_like: Run) -> None:
        """Begin compiling what `outcome` will need. Call it in the scope."""
        _outcomes.build(self.plan, np.int32(0), runs_like).start()

    @functools.cached_property
    def batch_elements(self) -> int:
        """The numbers in one run's first batch."""
        with self.scope():
            return math.prod(first_batches.build(self.plan, np.zeros(1, np.int32)).shapes.points.shape)


def host_dtype(stored: str | None = None) -> np.dtype:
    """The default precision of a search on the host, given that of the checkpoint which it resumes."""
    # Version 0.1.0 searched in float32 on any TPU host, and such a search goes on as it began.
    single = jax.default_backend() == "tpu" and (
        stored == "float32" or machine.host_device().platform == "tpu"
    )
    return np.dtype(np.float32 if single else np.float64)


def parse_budget(max_evals: Any, dim: int) -> int:
    if max_evals is None:
        return min(10_000 * dim, checks.MAX_EVALS)
    return checks.whole_number("max_evals", max_evals, 1, checks.MAX_EVALS)


def parse_tol(tol: Any, dtype: np.dtype) -> Tolerance | None:
    if is_traced(tol) and not isinstance(tol, Tolerance):
        return Tolerance(traced_number("tol", tol).astype(dtype))
    if tol is not None and not isinstance(tol, Tolerance):
        tol = Tolerance(checks.real_number("tol", tol, 0, float(np.finfo(dtype).max)))
    return jax.tree.map(dtype.type, tol)


def polish_share(plan: Plan) -> Any:
    """The most that polishing may spend."""
    xp = jnp if is_traced(plan.budget) else np
    return xp.minimum(plan.budget // 10, 100 * (len(plan.box.low) + 1))


def make_plan(
    box: Box,
    seed: Any,
    *,
    method: str | Method,
    max_evals: Any,
    target: Any,
    tol: Any,
    max_stall: Any,
    constraints: tuple[Constraint, ...],
    x0: Any,
    noisy: bool = False,
    keyed: bool = False,
    polish: bool = False,
) -> Plan:
    """`seed` is two words. Any number may be traced, and then its value goes unchecked."""
    dim, dtype = len(box.low), box.low.dtype
    # A traced budget cannot size an array, so the default one does.
    size = parse_budget(None if is_traced(max_evals) else max_evals, dim)
    budget = _count("max_evals", size if max_evals is None else max_evals)
    noted, target = target if isinstance(target, Targets) else (None, target)
    keyed = checks.flag("keyed", keyed)
    noisy = checks.flag("noisy", noisy) or keyed
    if checks.flag("polish", polish) and noisy:
        raise ValueError(
            "polish cannot be combined with noisy or keyed: a local search would follow the noise"
        )
    return Plan(
        method=methods.prepare(method, dtype, dim, size, Traits(box.start is None, noisy, keyed)),
        box=box,
        seed=seed,
        budget=budget,
        pause=budget,
        target=None if target is None else _at_most("target", target, dtype),
        max_stall=None if max_stall is None else _count("max_stall", max_stall),
        x0=x0,
        relax=functools.reduce(lambda relax, each: each.two_sided | relax, constraints, np.False_),
        tol=parse_tol(tol, dtype),
        targets=noted and np.array([_at_most("target", value, dtype) for value in noted]),
        noisy=np.True_ if noisy else None,
        keyed=np.True_ if keyed else None,
    )


def make_setup(
    layout: Layout,
    box: Box,
    *,
    method: str | Method,
    max_evals: Any,
    seed: int,
    target: Any,
    max_stall: Any,
    constraints: tuple[Constraint, ...],
    x0: np.ndarray | None = None,
    runs: int | None = None,
    polish: bool = False,
    tol: Any = None,
    numbered: bool = False,
    noisy: bool = False,
    keyed: bool = False,
) -> Setup:
    refuse_inherited_backend()
    rules = {"max_evals": max_evals, "target": target, "tol": tol, "max_stall": max_stall}
    if is_traced((box, method, x0, rules, [(each.traced, each.matrix) for each in constraints])):
        raise TypeError("this call cannot take traced values; use solve under jit or vmap")
    rules |= {"noisy": noisy, "keyed": keyed, "polish": polish}
    plan = make_plan(box, seeds.words_of_seed(seed), method=method, constraints=constraints, x0=x0, **rules)
    plan = plan._replace(numbered=np.True_ if numbered else None)
    polish_evals = int(polish_share(plan)) if polish else 0
    setup = Setup(plan, layout, seed, runs, polish_evals, needs_x64(box.low.dtype))
    _check_size(setup)
    return setup


def _count(name: str, value: Any) -> Any:
    if is_traced(value):
        return traced_number(name, value).astype(np.int32)
    return np.int32(checks.whole_number(name, value, 1, checks.MAX_EVALS))


def _at_most(name: str, value: Any, dtype: np.dtype) -> Any:
    """The nearest number of `dtype` that is no greater."""
    if is_traced(value):
        near = traced_number(name, value).astype(dtype)
        return jnp.where(near > value, jnp.nextafter(near, -np.inf), near)
    value = checks.real_number(name, value)
    with np.errstate(over="ignore"):
        near = dtype.type(value)
        return np.nextafter(near, dtype.type(-np.inf)) if float(near) > value else near


def _check_size(setup: Setup) -> None:
    runs = setup.runs or 1
    runs_here = math.ceil(runs / jax.process_count())
    with setup.scope():
        footprint.check_search(setup.plan, setup.batch_elements, runs, runs_here)
