"""Compiling a small program for the CPU as one kernel.

XLA runs a program as a graph of kernels, and may hand them to other threads. For the small arrays of
a single run, that costs more than the arithmetic. XLA turns tiny loops into one kernel of its own
accord; this asks for the same treatment, for operations that are known to allow it.
"""

from collections.abc import Callable
from typing import Any

import jax

from coa_jax.compat import jaxprs

try:
    from jax.experimental.scheduling_groups import xla_metadata_call
except ImportError:  # it is experimental, and only speed depends on it
    xla_metadata_call = None  # type: ignore[assignment]

_LARGEST_SUM = 4095  # elements; from there on XLA calls a library
_LARGEST_ARRAY = 2**16  # XLA shares a larger one among threads, and then cannot make one kernel

# Sorts, scatters, matrix products and library calls need kernels of their own.
_PLAIN_OPERATIONS = frozenset(
    """
    abs add and argmin bitcast_convert_type broadcast_in_dim ceil clamp concatenate cond
    convert_element_type cos custom_jvp_call div dynamic_slice dynamic_update_slice eq erf_inv exp floor
    gather ge gt integer_pow iota is_finite jit le log lt max min mul ne neg not optimization_barrier or
    platform_index population_count pow random_unwrap random_wrap reduce_and reduce_max reduce_min
    reduce_or reduce_prod reduce_sum rem reshape round scan select_n shift_left shift_right_logical sign
    sin slice split sqrt square squeeze stack stop_gradient sub tanh transpose unstack while xor
    """.split()  # noqa: SIM905
)


def as_one_kernel(function: Callable) -> Callable:
    program = jax.jit(function)

    def call(*args: Any) -> Any:
        if xla_metadata_call is None or not _is_plain(program.trace(*args).jaxpr):
            return program(*args)
        kernel = xla_metadata_call(xla_cpu_small_call="true", inlineable="false")(program)
        return jax.lax.platform_dependent(*args, cpu=kernel, default=program)

    return call


def _is_plain(program: Any) -> bool:
    return all(
        eqn.primitive.name in _PLAIN_OPERATIONS
        and jaxprs.largest_array(eqn) <= _LARGEST_ARRAY
        and not jaxprs.has_an_empty_array(eqn)  # which can abort the compiler
        and not (eqn.primitive.name.startswith("reduce") and jaxprs.largest_array(eqn) > _LARGEST_SUM)
        for eqn in jaxprs.equations_on_cpu(program)
    )
