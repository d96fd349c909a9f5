"""The `info` of a compiled objective. The loop leaves it out, and it is computed at the answers."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from coa_jax.compat.tracing import fresh_constants, unjitted
from coa_jax.problem import returns
from coa_jax.problem.layout import refill
from coa_jax.problem.objective import Objective


def info_program(objective: Objective) -> Callable[[Any, Any], list]:
    """A function from points and their runs' numbers to their `info`, in NumPy."""
    template: list = []  # in which any leaf that is no array is a constant

    def arrays(x: Array, number: Array) -> list:
        key, args = objective.present_key(x[None]), objective.for_run(number).args
        output = unjitted(objective.fun)(objective.present(x[None]), *key, *args)
        template[:] = returns.infos(objective.convention, output, 1)
        return [leaf for leaf in jax.tree.leaves(template) if isinstance(leaf, jax.Array)]

    program = jax.jit(jax.vmap(arrays))

    def infos(points: np.ndarray, numbers: np.ndarray) -> list:
        with fresh_constants():
            columns = jax.device_get(program(points, numbers))

        def of_point(row: int) -> Any:
            own = (column[row] for column in columns)
            leaves = (
                next(own) if isinstance(leaf, jax.Array) else leaf for leaf in jax.tree.leaves(template)
            )
            return refill(template[0], leaves)

        return [of_point(row) for row in range(len(points))]

    return infos
