"""Compiling the loop for a device, at a number of runs that fits its memory."""

import hashlib
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from coa_jax.compat import jaxprs
from coa_jax.core.run import Plan, Run
from coa_jax.loops.compiled import cache, loop, stages
from coa_jax.loops.footprint import tree_bytes
from coa_jax.loops.planning import Setup
from coa_jax.problem.tracing import Formula
from coa_jax.runtime import machine
from coa_jax.runtime.compiling import disk
from coa_jax.runtime.compiling.builds import Build, trace_settings

_MOST_EMBEDDED = 2**23  # bytes of arrays in a program that is kept on disk


class Programs(NamedTuple):
    start: Any  # (data, plan, run numbers) -> runs
    stages: list  # each (data, plan, runs, generations) -> (runs, the generations left, whether all are done)
    runs_like: Any
    working_bytes: int  # outputs and temporaries
    state_bytes: int  # the runs that a stage is given
    shared_bytes: int  # the other arguments, which do not grow with the runs


def advance(programs: Programs, data: list, plan: Plan, runs: Run, generations: Any) -> tuple[Run, Any]:
    """The runs after at most `generations` more, and whether all are done."""
    for stage in programs.stages:
        runs, generations, done = stage(data, plan, runs, generations)
    return runs, done


def compile_for(
    device: Any, formula: Formula, cuts: tuple[int, ...], data: list, setup: Setup, runs: int
) -> Programs:
    """The programs for `runs` runs at once. Call it in the scope of the setup and the device."""
    leaves, structure = jax.tree.flatten((data, setup.plan))
    key = (device, cuts, runs, structure, tuple(map(jax.typeof, leaves)), trace_settings())
    return cache.remember(formula, key, partial(_compile, device, formula, cuts, data, setup, runs))


def _compile(
    device: Any, formula: Formula, cuts: tuple[int, ...], data: list, setup: Setup, runs: int
) -> Programs:
    plan, objective = setup.plan, _name_on_disk(device, formula, data, setup.plan)
    numbers = np.zeros(runs, np.int32)
    build = partial(Build, device=device, hurried=bool(cuts or stages.excess_length(formula)))
    start = build(objective and f"start {objective}", partial(loop.start_all, formula), (data, plan, numbers))
    start.start()
    # Each stage is a program of its own, so that they compile side by side.
    arguments, builds = (data, plan, start.shapes, np.int32(0)), {}
    limits = stages.between(cuts, stages.stride_on(device.platform, formula))
    for stage in dict.fromkeys(limits):
        name, function = objective and f"stage {stage} {objective}", partial(loop.advance_all, formula, stage)
        builds[stage] = build(name, function, arguments, small=runs == 1)
        builds[stage].start()
    setup.prepare_outcome(start.shapes)
    first, *later = (each.compiled for each in (start, *map(builds.__getitem__, limits)))
    working = max(map(_bytes, (first, *later)))
    return Programs(first, later, start.shapes, working, tree_bytes(start.shapes), tree_bytes((data, plan)))


def _name_on_disk(device: Any, formula: Formula, data: list, plan: Plan) -> str | None:
    """A checksum of the objective as the compiler gets it, if its programs can be kept."""
    program = formula.jaxpr
    keepable = not jaxprs.may_call_the_host(program) and jaxprs.embedded_bytes(program) <= _MOST_EMBEDDED
    if not (keepable and device.platform == "cpu" and disk.folder()):
        return None
    points = jax.ShapeDtypeStruct((2, len(plan.box.low)), plan.box.low.dtype)

    def all_that_runs(data: list, points: Any) -> tuple:
        jacobian = formula.jacobian(data)
        return loop.evaluate_rows(formula, data, points), jacobian and jacobian(points[0])

    lowered = jax.jit(all_that_runs, keep_unused=True).lower(data, points)
    return hashlib.sha256(lowered.as_text().encode()).hexdigest()


def _bytes(compiled: Any) -> int:
    memory = compiled.memory_analysis()
    return 0 if memory is None else memory.temp_size_in_bytes + memory.output_size_in_bytes


def runs_that_fit(device: Any, programs: Programs, runs: int) -> int:
    """How many runs a piece may hold, given what `runs` of them turned out to need."""
    # On the CPU the states of all pieces are in memory anyway, whatever their size.
    needed = programs.working_bytes + (0 if device.platform == "cpu" else programs.state_bytes)
    return max(1, runs * machine.piece_bytes(device, programs.shared_bytes) // max(needed, 1))
