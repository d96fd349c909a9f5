"""The stored form of a `Result`: a file of its own, or a part of a checkpoint."""

import dataclasses
from typing import Any

import numpy as np

from coa_jax.runtime.saving import plain
from coa_jax.runtime.saving.storage import RESULT, Arrays


def pack(result: Any) -> tuple[dict, Arrays]:
    """An entry for the header, and the arrays that it names."""
    fields = {field.name.lstrip("_"): getattr(result, field.name) for field in dataclasses.fields(result)}
    fields["dtype"] = result.dtype.name
    if "history" in fields:
        fields["history"] = tuple(result.history)
    arrays: Arrays = {}
    # Each run has an info of its own, and as many members would be slow to write.
    entry = {
        name: plain.encode(value, None if name == "infos" else arrays, f"{RESULT}/{name}")
        for name, value in fields.items()
    }
    return {RESULT: entry}, arrays


def unpack(header: dict, arrays: Arrays, kind: Any) -> dict:
    """The fields for the class `kind`, with the history as a plain tuple."""
    stored = {name: plain.decode(data, arrays) for name, data in header[RESULT].items()}
    stored["dtype"] = np.dtype(stored["dtype"])
    names = (field.name for field in dataclasses.fields(kind))
    return {name: stored[name.lstrip("_")] for name in names if name.lstrip("_") in stored}
