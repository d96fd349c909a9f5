"""`load`, which opens any file that a search or a tuning has left."""

import contextlib
import os
from pathlib import Path
from typing import Any

from coa_jax.api import result_file
from coa_jax.api.front.result import ParetoResult
from coa_jax.api.front.salvage import salvage_front
from coa_jax.api.optimizer import Optimizer
from coa_jax.api.reporting import History
from coa_jax.api.result import Result
from coa_jax.api.salvage import salvage
from coa_jax.runtime import files
from coa_jax.runtime.saving import storage
from coa_jax.tuning import reporting as tunings


def load(path: str | os.PathLike) -> Any:
    """Open a saved result, or the result so far in a checkpoint. No code in the file is run.

    The file is only read, so its search may be running in another process.

    Args:
        path: What `Result.save` or `TuningResult.save` wrote, the `checkpoint` of `minimize`, `maximize`,
            `pareto` or `tune`, or what `Optimizer.save` or `Tuner.save` wrote.

    Returns:
        A `Result`, for several objectives a `ParetoResult`, or for a tuning a `TuningResult`.

    Raises:
        ValueError: If the file is damaged, is of another kind, or needs a newer coa-jax.

    Examples:
        >>> import coa_jax as coa
        >>> result = coa.minimize(lambda x: x @ x + 1, [(-5, 5)] * 2, max_evals=1000, seed=0)
        >>> result.save("result.coa")
        >>> print(coa.load("result.coa").fun == result.fun)
        True
    """
    path = files.as_path("path", path)
    header, arrays = storage.read(path, to_resume=False)
    try:
        if "directions" in header.get(storage.RESULT, ()):
            return ParetoResult(**result_file.unpack(header, arrays, ParetoResult))
        if storage.RESULT in header:
            fields = result_file.unpack(header, arrays, Result)
            fields["history"] = History(*fields["history"])
            return Result(**fields)
        if "tuning" in header or header.get("call", {}).get("function") == "tune":
            return tunings.load(header, arrays)
        return _optimizer(path, header) or _salvaged(header, arrays)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"cannot load {path}: it is damaged ({error!r})") from error


def _salvaged(header: dict, arrays: storage.Arrays) -> Result | ParetoResult:
    method = (header.get("call") or header["optimizer"])["method"]
    return (salvage_front if "objectives" in method else salvage)(header, arrays)


def _optimizer(path: Path, header: dict) -> Result | None:
    """None if it needs the user's constraints or classes, or was told nothing yet."""
    if "optimizer" in header:
        with contextlib.suppress(ValueError, RuntimeError):
            return Optimizer.load(path).result
    return None
