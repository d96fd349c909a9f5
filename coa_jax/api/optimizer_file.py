"""The file of an `Optimizer`: what its header says of the call, and the call made again from that."""

from pathlib import Path
from typing import Any

from coa_jax.api import identity
from coa_jax.loops.planning import Setup, make_setup
from coa_jax.methods import METHODS
from coa_jax.methods.pareto.method import ParetoCOA
from coa_jax.methods.protocol import Method
from coa_jax.problem import bounds as bounds_parser
from coa_jax.problem import constraints as constraints_parser
from coa_jax.problem.box import Box, Start
from coa_jax.problem.constraints import Constraint
from coa_jax.problem.layout import Layout
from coa_jax.runtime import files
from coa_jax.runtime.saving import storage
from coa_jax.runtime.saving.identity import check_same
from coa_jax.runtime.saving.storage import Saved


def write(path: Path, setup: Setup, conditions: tuple[Constraint, ...], state: Saved) -> None:
    plan = setup.plan
    header = {
        "layout": setup.layout.to_json(),
        **_identity(setup, conditions),
        "max_evals": int(plan.budget),
        "seed": setup.seed,
        "target": None if plan.target is None else float(plan.target),
        "tol": None if plan.tol is None else float(plan.tol.relative),
        "max_stall": None if plan.max_stall is None else int(plan.max_stall),
        "polish": setup.polish_evals > 0,
        **identity.of_noise(plan),
    }
    with files.locked(path):
        storage.write(
            path, {"optimizer": header | state.header}, storage.pack("box", plan.box) | state.arrays
        )


def read(
    path: Path, constraints: Any, method: Method | None, bounds: Any
) -> tuple[Setup, tuple[Constraint, ...], Saved]:
    """What `write` was given. The other arguments are the code that a file cannot hold."""
    saved, arrays = storage.read(path)
    if "optimizer" not in saved:
        raise ValueError(f"{path} was saved by minimize; resume it by passing it as that call's checkpoint")
    header = saved["optimizer"]
    if bounds is None and header["layout"] is None:
        raise ValueError(f"the bounds in {path} were of a class of your own; pass them as bounds=")
    layout = Layout.from_json(header["layout"]) if bounds is None else bounds_parser.parse(bounds).layout
    conditions = constraints_parser.parse(constraints, layout.dim)
    if header["constraints"] and not conditions:
        raise ValueError(f"the search in {path} has constraints; pass the same ones as constraints=")
    start = (
        Start(*(arrays[f"box/start/{name}"] for name in Start._fields))
        if storage.holds(arrays, "box/start")
        else None
    )
    setup = make_setup(
        layout,
        Box(arrays["box/low"], arrays["box/high"], arrays.get("box/whole"), start),
        method=method or _built_in(path, **header["method"]),
        constraints=conditions,
        polish=header.get("polish", False),
        **{
            name: header[name]
            for name in ("max_evals", "seed", "target", "tol", "max_stall", "noisy", "keyed")
        },
    )
    given = _identity(setup, conditions)
    check_same(path, {name: header[name] for name in given}, given)
    return setup, conditions, Saved(header, arrays)


def _identity(setup: Setup, conditions: tuple[Constraint, ...]) -> dict:
    return {
        "variables": setup.layout.identity,
        "method": identity.of_method(setup.plan.method),
        "constraints": identity.of_constraints(conditions),
    }


def _built_in(path: Path, name: str, **settings: Any) -> Method:
    if name == "pareto":
        return ParetoCOA(**settings)
    if name not in METHODS:
        raise ValueError(f"the method in {path}, {name}, is not built in; pass it as method=")
    return METHODS[name](**settings)
