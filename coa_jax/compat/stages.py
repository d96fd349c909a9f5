"""Cutting a traced program into stages that run one after another. It rebuilds JAX's own data structures."""

import itertools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
from jax.extend.core import ClosedJaxpr, Literal, Var, jaxpr_as_fun

from coa_jax.compat.jaxprs import fingerprint


class Stage(NamedTuple):
    """The values that pass between stages are named by their variables."""

    function: Callable[..., list]
    key: Hashable  # equal for stages that compute the same function
    reads: list[Var]
    writes: list[Var]
    results: list[Var]
    last_uses: list[Var]


class Stages(NamedTuple):
    stages: list[Stage]
    inputs: list[Var]
    constants: dict[Var, Any]
    varying: set[Var]  # those that depend on the inputs


def split(program: ClosedJaxpr, counts: list[int]) -> Stages:
    """Stage k ends as soon as the next `counts[k]` outputs are there.

    Numbers that Python gave, such as an epoch's index, become constants that a stage reads. So the turns
    of a loop come out as one function.
    """
    jaxpr = program.jaxpr
    constants = dict(zip(jaxpr.constvars, program.consts, strict=True))

    def named(atom: Any) -> Var:
        if not isinstance(atom, Literal):
            return atom
        constants[var := Var(atom.aval)] = np.asarray(atom.val, getattr(atom.aval, "dtype", None))
        return var

    eqns, varying = list(jaxpr.eqns), set(jaxpr.invars)
    if len(counts) > 1:
        eqns = [eqn.replace(invars=list(map(named, eqn.invars))) for eqn in eqns]
    for eqn in eqns:
        if not varying.isdisjoint(_variables(eqn)):
            varying.update(eqn.outvars)
    outputs = map(named, jaxpr.outvars)
    results = [list(itertools.islice(outputs, count)) for count in counts]
    made = {var: place for place, eqn in enumerate(eqns, 1) for var in eqn.outvars}
    ends = [*itertools.accumulate((max((made.get(v, 0) for v in each), default=0) for each in results), max)]
    ends[-1] = len(eqns)  # for its prints

    stages, needed = [], set[Var]()
    for start, end, wanted in reversed(list(zip([0, *ends], ends, results, strict=False))):
        own = dict.fromkeys(var for eqn in eqns[start:end] for var in eqn.outvars)
        reads = list(dict.fromkeys(v for eqn in eqns[start:end] for v in _variables(eqn) if v not in own))
        writes = [var for var in own if var in needed or var in wanted]
        part = ClosedJaxpr(
            jaxpr.replace(constvars=[], invars=reads, outvars=writes, eqns=eqns[start:end]), []
        )
        last_uses = [var for var in {*reads, *wanted} if var not in needed]
        key = (fingerprint(part) if len(counts) > 1 else None, tuple(var in varying for var in reads))
        stages.append(Stage(jaxpr_as_fun(part), key, reads, writes, wanted, last_uses))
        needed.update(reads, wanted)
    return Stages(stages[::-1], list(jaxpr.invars), constants, varying)


def _variables(eqn: Any) -> list[Var]:
    return [atom for atom in eqn.invars if not isinstance(atom, Literal)]
