"""Which of `minimize`'s options a search with several objectives takes."""

import dataclasses
from typing import Any

from coa_jax import checks, methods
from coa_jax.methods.pareto.method import ParetoCOA

_MOST_POINTS = 10_000
_INSTEAD = {
    "target": "stop from a callback",
    "tol": "use max_stall",
    "polish": "polish a point that you pick with minimize, holding the other objectives as constraints",
    "noisy": "average some draws in the objective",
    "keyed": "average over fixed keys in the objective",
}


def refuse_single_valued(options: dict[str, Any]) -> None:
    for name, instead in _INSTEAD.items():
        if options.get(name) is not None and options[name] is not False:
            raise ValueError(f"{name} needs a single objective; with several, {instead}")


def method_for(method: Any, front_size: Any, objectives: int | None) -> ParetoCOA:
    if isinstance(method, str) and methods.canonical_name(method) in ("coa", "auto"):
        method = ParetoCOA()
    if not isinstance(method, ParetoCOA):
        name = method if isinstance(method, str) else f"{type(method).__name__}(...)"
        raise ValueError(f"method {name} cannot search with several objectives; leave method out")
    size = checks.whole_number("front_size", front_size, 1, _MOST_POINTS)
    return dataclasses.replace(method, front_size=size, objectives=objectives)
