"""What Python code could do with an array that it would not do with a tracer.

Bytecode changes with each Python. These answers only decide whether a check can be spared, and a test
holds each of them.
"""

import builtins
import dis
import functools
import itertools
from types import CodeType

_HARMLESS_BUILTINS = frozenset(
    """
    abs all any bool dict enumerate float int len list map max min pow range reversed round slice sorted sum
    super tuple zip
    """.split()  # noqa: SIM905
)


@functools.lru_cache(maxsize=1024)
def may_tell_apart(code: CodeType) -> bool:
    """Whether it handles an exception, may look at a type, or makes a call for its effect alone."""
    steps = list(dis.get_instructions(code))
    return (
        bool(code.co_exceptiontable)
        or any(map(_looks_inside, steps))
        or any(a.opname.startswith("CALL") and b.opname == "POP_TOP" for a, b in itertools.pairwise(steps))
    )


@functools.lru_cache(maxsize=1024)
def updates_in_place(code: CodeType) -> bool:
    """`a += b` changes an array for all who hold it, but gives a new tracer."""
    return any(
        step.opname == "BINARY_OP" and step.argrepr.endswith("=") for step in dis.get_instructions(code)
    )


def _looks_inside(step: dis.Instruction) -> bool:
    if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
        return step.argval in vars(builtins) and step.argval not in _HARMLESS_BUILTINS
    if step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
        # `sort` is the one method of both that changes an array, and not a tracer.
        return step.argval == "sort" or step.argval.startswith("__")
    return step.opname.startswith("MATCH_")
