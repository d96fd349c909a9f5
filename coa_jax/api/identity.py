"""The description of a search, by which its file knows whether it belongs to a call."""

import dataclasses

import numpy as np

from coa_jax.core.run import Plan
from coa_jax.loops.planning import Setup
from coa_jax.methods import name_of
from coa_jax.methods.protocol import Method
from coa_jax.problem.constraints import Constraint
from coa_jax.problem.objective import Objective
from coa_jax.runtime.saving.identity import bound_arguments, checksum, describe, function_name


def of_call(objective: Objective, setup: Setup) -> dict:
    plan = setup.plan
    return {
        "objective": function_name(objective.fun),
        "direction": objective.direction
        if isinstance(objective.direction, str)
        else list(objective.direction),
        **of_noise(plan),  # before the method, which they can change
        "args": checksum([objective.args, bound_arguments(objective.fun)]),
        "dtype": setup.dtype.name,
        "integrality": checksum(plan.box.whole),
        "bounds": checksum([plan.box.low, plan.box.high, setup.layout.identity, *(plan.box.start or ())]),
        "method": of_method(plan.method),
        "max_evals": int(plan.budget),
        "runs": setup.runs,
        "seed": setup.seed,
        "x0": checksum(plan.x0),
        "constraints": of_constraints(objective.constraints),
        "polish": setup.polish_evals > 0,
    }


def of_noise(plan: Plan) -> dict:
    return {"noisy": plan.noisy is not None, "keyed": plan.keyed is not None}


def of_method(method: Method) -> dict:
    settings = {field.name: getattr(method, field.name) for field in dataclasses.fields(method)}  # type: ignore[arg-type]
    return {
        "name": name_of(method),
        **{
            name: describe(np.asarray(value).item() if hasattr(value, "dtype") else value)
            for name, value in settings.items()
        },
    }


def of_constraints(constraints: tuple[Constraint, ...]) -> list[str]:
    return [
        checksum([function_name(g.fun), bound_arguments(g.fun), g.args, g.low, g.high, g.matrix])
        for g in constraints
    ]
