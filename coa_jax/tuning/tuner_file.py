"""A `Tuner` as a file. It has the form of a checkpoint of `tune`, so `load` reads it too."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from coa_jax.runtime import files
from coa_jax.runtime.saving import storage
from coa_jax.runtime.status import Status
from coa_jax.tuning import carrying, directions, reporting, stored
from coa_jax.tuning import space as spaces
from coa_jax.tuning.planner import Planner
from coa_jax.tuning.trial_log import TrialLog, as_value

Curves = dict[int, list]  # what the pending trials have reported


def write(path: Path, planner: Planner, curves: Curves, status: Status) -> None:
    header = {
        "call": {"function": "Tuner", "direction": planner.direction, "seed": planner.seed},
        "notes": {"trials": planner.trials, "curves": list(curves.items())},
        "fingerprints": [],
        "objects": carrying.objects_in(planner.log.space),
        "space": stored.encode_space(planner.log.space),
        "tuning": reporting.ending(planner, status),
    }
    with files.locked(path):
        if _holds_another_search(path):
            raise ValueError(f"{path} is the checkpoint of another search; use another path")
        storage.write(path, header, planner.log.snapshot())


def read(path: Path, space: Mapping[str, Any] | None) -> tuple[Planner, Curves]:
    header, arrays = storage.read(path)
    if not _is_of_a_tuner(header):
        raise ValueError(
            f"{path} was not saved by a Tuner; for the trials of tune, pass known=coa.load(path)"
        )
    if space is None and header["objects"]:
        raise ValueError(
            f"the options of {header['objects'][0]!r} are objects, so pass the space to load too"
        )
    direction, seed = directions.parse(header["call"]["direction"]), header["call"]["seed"]
    then = stored.decode_space(header["space"])
    now = then if space is None else spaces.parse(space)
    log = old = TrialLog(carrying.with_live_options(then, now), np.size(direction))
    old.restore(arrays)
    if stored.encode_space(old.space) != stored.encode_space(now):
        log = TrialLog(now, old.objectives)
        try:
            carrying.carry(old, log, seed, None, keep_waiting=True)
        except ValueError as error:
            raise ValueError(f"cannot load {path}: {error}") from None
    curves = {number: list(map(as_value, curve)) for number, curve in header["notes"]["curves"]}
    return Planner(log, seed, direction, header["notes"]["trials"]), curves


def _is_of_a_tuner(header: dict) -> bool:
    return header.get("call", {}).get("function") == "Tuner"


def _holds_another_search(path: Path) -> bool:
    with contextlib.suppress(OSError, ValueError):
        return not _is_of_a_tuner(storage.read(path).header)
    return False
