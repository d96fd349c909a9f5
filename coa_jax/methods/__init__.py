"""The optimisers and their shared parts. Pure JAX: nothing here knows an objective."""

import re
import sys
from types import MappingProxyType
from typing import Any

import jax
import numpy as np

from coa_jax import checks
from coa_jax.methods.auto.method import Auto
from coa_jax.methods.cma_es import CMAES
from coa_jax.methods.coa import COA
from coa_jax.methods.coa_plus.method import COAPlus
from coa_jax.methods.differential.de import DE
from coa_jax.methods.differential.jade import JADE
from coa_jax.methods.differential.jde import JDE
from coa_jax.methods.differential.jso import JSO
from coa_jax.methods.differential.lshade import LSHADE
from coa_jax.methods.differential.lshade_spacma import LSHADESPACMA
from coa_jax.methods.differential.lsrtde import LSRTDE
from coa_jax.methods.differential.shade import SHADE
from coa_jax.methods.parts import indexing, linalg, operators, ordering, settings
from coa_jax.methods.protocol import Method, Traits
from coa_jax.methods.surrogate.method import COASurrogate
from coa_jax.methods.swarms.ao import AO
from coa_jax.methods.swarms.cpo import CPO
from coa_jax.methods.swarms.dmo import DMO
from coa_jax.methods.swarms.gwo import GWO
from coa_jax.methods.swarms.hho import HHO
from coa_jax.methods.swarms.pso import PSO
from coa_jax.methods.swarms.rime import RIME
from coa_jax.methods.swarms.run import RUN
from coa_jax.methods.swarms.ssa import SSA
from coa_jax.methods.swarms.woa import WOA

# The parts for a method of the user's own are imported from here, as `coa_jax.methods.ordering`.
sys.modules.update(
    {part.__name__.replace(".parts", ""): part for part in (indexing, linalg, operators, ordering, settings)}
)

METHODS: MappingProxyType[str, type[Method]] = MappingProxyType(
    {
        "auto": Auto,
        "coa": COA,
        "coa-plus": COAPlus,
        "coa-surrogate": COASurrogate,
        "de": DE,
        "jde": JDE,
        "jade": JADE,
        "shade": SHADE,
        "l-shade": LSHADE,
        "lshade-spacma": LSHADESPACMA,
        "jso": JSO,
        "l-srtde": LSRTDE,
        "cma-es": CMAES,
        "pso": PSO,
        "gwo": GWO,
        "woa": WOA,
        "ssa": SSA,
        "hho": HHO,
        "ao": AO,
        "run": RUN,
        "rime": RIME,
        "dmo": DMO,
        "cpo": CPO,
    }
)
"""Each name that `method=` accepts, and its class. Call the class for other settings than the defaults.

Examples:
    >>> import coa_jax as coa
    >>> method = coa.METHODS["de"](pop_size=40, f=0.6)
    >>> method.pop_size, method.cr
    (40, 0.9)
"""


_PLAIN = Traits()


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold().replace("+", "plus"))


_NAMES_BY_LETTERS = {_letters(name): name for name in METHODS}


def canonical_name(name: str) -> str:
    """The key of `METHODS` that `name` spells, in any case and with any punctuation; else `name` itself."""
    return _NAMES_BY_LETTERS.get(_letters(name), name)


def name_of(method: Method) -> str:
    listed = (name for name, cls in METHODS.items() if type(method) is cls)
    return method.chosen_by or next(listed, type(method).__qualname__)


def _resolve(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise TypeError(f"method must be a name such as 'coa' or an instance such as COA(), not {method!r}")
    if (name := canonical_name(method)) not in METHODS:
        raise ValueError(checks.unknown("method", method, METHODS))
    return METHODS[name]()


def prepare(method: str | Method, dtype: np.dtype, dim: int, budget: int, traits: Traits = _PLAIN) -> Method:
    """The method that a name or an instance stands for, sized for a run and with numbers of its precision."""

    def cast(path: tuple, number: Any) -> Any:
        if np.ndim(number) != 0:
            raise ValueError(
                f"{path[-1].name} must be one number; sweep an array of them with vmap over solve"
            )
        return number.astype(dtype) if isinstance(number, jax.core.Tracer) else np.asarray(number, dtype)

    method = _resolve(method)
    if method.needs_a_box and not traits.boxed:
        able = ", ".join(name for name, cls in METHODS.items() if not cls.needs_a_box)
        others = "" if method.several_objectives else f"; these can: {able}"
        raise ValueError(f"the method {name_of(method)} needs a box, and cannot take an Around{others}")
    return jax.tree.map_with_path(cast, method.suited(dim, budget, traits))
