"""A traced objective, run for many trials at once and one yield at a time.

A generator is traced to its end, once, and cut at its yields. What lives across a cut is the trials' state.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from coa_jax.compat import stages as cutting

_MOST_YIELDS = 10_000


class _Form(NamedTuple):
    """An output without its arrays."""

    structure: Any
    leaves: list  # None for an array

    @classmethod
    def of(cls, output: Any) -> tuple["_Form", list]:
        leaves, structure = jax.tree.flatten(output)
        form = cls(structure, [None if isinstance(leaf, jax.Array) else leaf for leaf in leaves])
        return form, [leaf for leaf in leaves if isinstance(leaf, jax.Array)]

    def filled(self, arrays: Iterator) -> Any:
        return self.structure.unflatten([next(arrays) if leaf is None else leaf for leaf in self.leaves])


def unroll(output: Any) -> tuple[list[tuple[_Form, list]], int]:
    """Each output of a call, and how many of them it yielded. The last is the trial's value."""
    if not isinstance(output, Iterator):
        return [_Form.of(output)], 0
    found = []
    for count in itertools.count():
        try:
            found.append(_Form.of(next(output)))
        except StopIteration as end:
            if end.value is None and not found:
                raise ValueError("the objective ended without yielding a value") from None
            return found + ([] if end.value is None else [_Form.of(end.value)]), count
        if count >= _MOST_YIELDS:
            break
    raise ValueError(
        f"with jit=True the objective is traced to its end, so it may yield {_MOST_YIELDS:,} times"
    )


class Staged:
    """`trace` maps one trial's numbers to what `unroll` gives.

    Attributes:
        steps: How often the objective yields.
    """

    def __init__(self, trace: Callable[[dict], tuple[list, int]], example: dict[str, np.ndarray]) -> None:
        def arrays(numbers: dict) -> list[list]:
            outputs, self.steps = trace(numbers)
            self._forms = [form for form, _ in outputs]
            return [leaves for _, leaves in outputs]

        program, shapes = jax.make_jaxpr(arrays, return_shape=True)(example)
        self._cut = cutting.split(program, list(map(len, shapes)))
        self._constants = {var: jax.device_put(value) for var, value in self._cut.constants.items()}
        programs: dict[Any, Callable] = {}
        self._programs = [programs.setdefault(stage.key, self._batched(stage)) for stage in self._cut.stages]

    def __len__(self) -> int:
        return len(self._forms)

    def start(self, numbers: dict[str, np.ndarray]) -> dict:
        """The state of trials that have these numbers, a row for each."""
        return dict(zip(self._cut.inputs, jax.tree.leaves(numbers), strict=True))

    def advance(self, state: dict, index: int, width: int, rows: list[int]) -> list:
        """Run a stage, which changes `state`, and give the outputs of these rows."""
        stage, varying = self._cut.stages[index], self._cut.varying

        def read(var: Any) -> Any:
            return state[var] if var in state else self._constants[var]

        # The rows give `vmap` its width even if nothing is traced.
        written = self._programs[index](np.zeros(width, bool), *map(read, stage.reads))
        state.update(zip(stage.writes, written, strict=True))
        results = [(np.asarray(read(var)), var in varying) for var in stage.results]
        for var in stage.last_uses:
            state.pop(var, None)
        form = self._forms[index]
        return [form.filled(array[row] if own else array[()] for array, own in results) for row in rows]

    def keep(self, state: dict, rows: list[int]) -> None:
        """Cut `state` down to these rows."""
        names = [var for var in state if var in self._cut.varying]
        state.update(zip(names, _take([state[var] for var in names], np.array(rows)), strict=True))

    def _batched(self, stage: cutting.Stage) -> Callable:
        reads, writes = ([0 if var in self._cut.varying else None for var in each] for each in stage[2:4])
        return jax.jit(jax.vmap(lambda _, *values: stage.function(*values), (0, *reads), writes))


@jax.jit
def _take(arrays: list, rows: Any) -> list:
    return [array[rows] for array in arrays]
