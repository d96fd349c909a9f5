"""As `api.salvage`, for a search with several objectives."""

from functools import partial

import jax
import numpy as np

from coa_jax.api.front import assembly
from coa_jax.api.front.result import ParetoResult
from coa_jax.core import front_outcome
from coa_jax.core.front import FrontLedger
from coa_jax.core.score import Score
from coa_jax.loops.host.infos import Infos
from coa_jax.problem.box import Box
from coa_jax.problem.layout import Layout, Slot
from coa_jax.problem.placement import needs_x64
from coa_jax.runtime.saving import storage
from coa_jax.runtime.saving.storage import Arrays
from coa_jax.runtime.status import Status


def salvage_front(header: dict, arrays: Arrays) -> ParetoResult:
    call = header.get("call") or header["optimizer"]
    dtype = np.dtype(call["dtype"]) if "dtype" in call else arrays["box/low"].dtype
    form = header.get("layout") or call.get("layout")
    layout = Layout.from_json(form) if form else Layout(Slot("x", 0, arrays["box/low"].shape))
    low, high = (arrays.get(f"box/{side}", np.zeros(layout.dim, dtype)) for side in ("low", "high"))
    box = Box(low, high)
    size, objectives = call["method"]["front_size"], call["method"]["objectives"] or 2
    with jax.enable_x64(needs_x64(dtype)):
        if storage.holds(arrays, "runs"):
            fields: dict = {name: arrays.get(f"runs/ledger/{name}") for name in FrontLedger._fields}
            fields["score"] = Score(
                arrays["runs/ledger/score/value"], arrays.get("runs/ledger/score/violation")
            )
            ledger = jax.jit(jax.vmap(partial(front_outcome.answer, box=box, size=size)))(
                FrontLedger(**fields)
            )
        else:
            like = (np.zeros((call.get("runs") or 1, width), dtype) for width in (layout.dim, objectives))
            ledger = jax.vmap(lambda x, values: FrontLedger.blank(x, Score(values), size))(*like)
    ledger = jax.device_get(ledger)
    value, violation = ledger.score
    verdicts = [
        (ledger.nfev < call["max_evals"], Status.RUNNING),
        (np.isnan(value).all(axis=(1, 2)), Status.NOT_FINITE),
        (np.False_ if violation is None else violation > 0, Status.INFEASIBLE),
    ]
    result = assembly.assemble(
        ledger,
        np.select([holds for holds, _ in verdicts], [status for _, status in verdicts], Status.BUDGET),
        layout,
        Infos(arrays).of(ledger),
        call["direction"],
        seed=call["seed"],
        loop=header.get("loop", "host"),
        note="" if form else "the file lacks the bounds' form, so x is a vector in the search's coordinates",
        method=call["method"]["name"],
    )
    return result.run(0) if call.get("runs") is None else result
