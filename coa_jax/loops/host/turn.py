"""The one compiled call of a generation on the host: tell, then ask.

Its arithmetic takes a few microseconds, so all that matters is the cost of the call itself. It therefore
takes one array and gives one: a packed `Frame`.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from coa_jax.core import keys, search
from coa_jax.core.run import Plan, Run
from coa_jax.core.score import Measurement
from coa_jax.loops.host.packing import Packing
from coa_jax.methods.protocol import Batch
from coa_jax.runtime import machine
from coa_jax.runtime.compiling.builds import Build, Program


class Frame(NamedTuple):
    """All that passes between the host and XLA."""

    found: Measurement  # on the way in: of the batch, one row per point
    points: Any  # on the way out: all runs' rows in one matrix, as the objective receives them
    wanted: Any  # on the way out: the rows that count
    plan: Plan
    runs: Run
    batch: Batch


def _by_run(batch: Batch, found: Measurement) -> Measurement:
    return jax.tree.map(lambda field: field.reshape(batch.mask.shape + field.shape[1:]), found)


def _decode(plan: Plan, batch: Batch) -> Array:
    return plan.box.decode(batch.points.reshape(-1, batch.points.shape[-1]))


_decoded = Program(_decode)
_ask = jax.jit(search.ask, inline=True)  # traced once, for the shapes of a batch and for the turn


def points_of(plan: Plan, batch: Batch) -> np.ndarray:
    """All runs' points as the objective receives them, in one matrix."""
    if plan.box.whole is None:  # not worth a program
        return np.asarray(batch.points).reshape(-1, batch.points.shape[-1])
    return np.asarray(_decoded(plan, batch))


@Program
def begin(plan: Plan, numbers: Array, batch: Batch, found: Measurement) -> Run:
    return jax.vmap(functools.partial(search.begin, plan))(numbers, batch, _by_run(batch, found))


@Program
def ask(plan: Plan, runs: Run) -> Batch:
    return jax.lax.map(functools.partial(_ask, plan), runs)


@Program
def first_keys(plan: Plan, numbers: Array, batch: Batch) -> Array:
    return jax.vmap(functools.partial(keys.of_first_batch, plan))(numbers, batch)[0].reshape(-1, 2)


@Program
def later_keys(plan: Plan, runs: Run, batch: Batch) -> Array:
    return jax.vmap(functools.partial(keys.of_batch, plan))(runs, batch)[0].reshape(-1, 2)


def frame_like(plan: Plan, runs: Run) -> Frame:
    """The shapes of a frame, from those of the runs."""
    batch = ask.build(plan, runs).shapes
    rows, dtype = batch.mask.size, batch.points.dtype
    one_by_run = Measurement(*runs.ledger.score, *(runs.scales[:2] if runs.scales else ()))
    return Frame(
        jax.tree.map(lambda field: jax.ShapeDtypeStruct((rows, *field.shape[1:][-1:]), dtype), one_by_run),
        jax.ShapeDtypeStruct((rows, batch.points.shape[-1]), dtype),
        jax.ShapeDtypeStruct((rows,), np.dtype(bool)),
        plan,
        runs,
        batch,
    )


@functools.lru_cache(maxsize=32)
def build(packing: Packing, _settings: tuple) -> Build:
    """The program from one packed frame to the next, under these `trace_settings`."""

    def one_run(plan: Plan, parts: tuple[Run, Batch, Measurement]) -> tuple[Run, Batch]:
        run = search.tell(plan, *parts)
        return run, _ask(plan, run)

    def turn(words: Array) -> Array:
        found, _, _, plan, runs, batch = packing.unpack(words)
        # One run after another: `vmap` would bring in a scatter, which cannot be part of a single kernel.
        runs, batch = jax.lax.map(functools.partial(one_run, plan), (runs, batch, _by_run(batch, found)))
        blank = jax.tree.map(jnp.zeros_like, found)
        return packing.pack(Frame(blank, _decode(plan, batch), batch.mask.ravel(), plan, runs, batch), jnp)

    words, device = jax.ShapeDtypeStruct((packing.words,), packing.word), machine.host_device()
    return Build(f"{__name__}.turn", turn, (words,), device, small=True, inline=True, about=packing.like)
