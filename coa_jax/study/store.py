"""A study's folder: its design as JSON, and one .npz file, with no pickle, for each finished cell."""

import contextlib
import hashlib
import io
import json
import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coa_jax import checks
from coa_jax.runtime.files import write_atomically
from coa_jax.study.design import TARGETS, Cell, Design, MethodEntry, ProblemEntry, canonical

VERSION = 2
_DESIGN_FILE = "coa-study.json"
_FACTS = {"seconds", "compile_seconds", "loop", "dtype", "device", "versions"}


class Record(NamedTuple):
    """What is kept of a cell. All arrays but `best_x` have a row for each run."""

    facts: dict
    fun: np.ndarray
    history_nit: np.ndarray
    history_nfev: np.ndarray
    history_fun: np.ndarray
    best_x: np.ndarray
    # Format 1 has none of these, and format 2 those that apply.
    hit_nfev: Any = None  # a column for each target, with 0 where it was never reached
    hit_fun: Any = None
    first_fun: Any = None  # of the very first point, where the history begins with a whole batch
    outside: Any = None  # how many points a plain function put outside the box
    instance: Any = None  # of BBOB; 0 if it is not known
    shift: Any = None  # the instance's optimum, which has been taken off every value here

    @property
    def imported(self) -> bool:
        return self.facts.get("loop") == "imported"


class Inventory(NamedTuple):
    finished: list[tuple[Cell, Record]]
    missing: list[Cell]
    unrelated: int  # stored cells of other settings
    unreadable: list[str]  # a line about each


class _TooNew(ValueError):
    def __init__(self, version: object) -> None:
        super().__init__(f"it has format version {version}, which needs a newer coa-jax")


def write_design(folder: Path, design: Design) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, and a study needs a folder")
    try:
        _read_design(folder)
    except _TooNew as error:
        raise ValueError(f"cannot use {folder}: {error}") from None
    except Exception:
        pass  # missing or damaged, and about to be replaced
    entries = {
        "methods": [entry._asdict() for entry in design.methods],
        "problems": [entry._asdict() for entry in design.problems],
    }
    content = {"format": "coa-jax study", "version": VERSION} | design._asdict() | entries
    path, encoded = folder / _DESIGN_FILE, json.dumps(content, indent=1).encode() + b"\n"
    with contextlib.suppress(OSError):
        if path.read_bytes() == encoded:
            return  # Windows cannot replace a file that another process of this study is reading
    write_atomically(path, encoded)


def holds_design(folder: Path) -> bool:
    return (folder / _DESIGN_FILE).is_file()


def read_design(folder: Path) -> Design:
    if not holds_design(folder):
        raise ValueError(f"{folder} holds no study; make one with: coa study FILE.toml --out FOLDER")
    try:
        return _read_design(folder)
    except (_TooNew, OSError) as error:
        raise ValueError(f"cannot read {folder}: {error}") from None
    except Exception:
        raise ValueError(f"{folder / _DESIGN_FILE} is damaged; run coa study again to restore it") from None


def _read_design(folder: Path) -> Design:
    content = json.loads((folder / _DESIGN_FILE).read_bytes())
    _check_version(content)
    return Design(
        [MethodEntry(**entry) for entry in content["methods"]],
        [ProblemEntry(**entry) for entry in content["problems"]],
        {int(dim): int(budget) for dim, budget in content["max_evals"].items()},
        int(content["runs"]),
        int(content["seed"]),
        tuple(map(float, content.get("targets", TARGETS))),
        bool(content.get("stop_when_solved")),
    )


def _check_version(header: dict) -> None:
    if header["version"] > VERSION:
        raise _TooNew(header["version"])


def cell_name(cell: Cell) -> str:
    """Readable, so that one can delete a method's cells. Only the header says what a file holds."""
    digest = hashlib.sha256(canonical([1, cell.identity, cell.method.settings]).encode()).hexdigest()
    names = (entry.identity["name"] for entry in (cell.method, cell.problem))
    method, problem = (re.sub("[^a-z0-9]+", "-", name.lower())[:32] for name in names)
    return f"{method}_{problem}_d{cell.dim}_{digest[:16]}.npz"


def cell_names(folder: Path) -> set[str]:
    try:
        return {path.name for path in (folder / "cells").iterdir()}
    except OSError:
        return set()


def write_cell(folder: Path, cell: Cell, record: Record) -> None:
    arrays = {name: array for name, array in record._asdict().items() if array is not None}
    header = {"format": "coa-jax cell", "version": VERSION, "cell": cell.identity}
    header |= {"settings": cell.method.settings, "facts": arrays.pop("facts")}
    content = io.BytesIO()
    np.savez_compressed(content, header=np.bytes_(json.dumps(header)), **arrays)
    write_atomically(folder / "cells" / cell_name(cell), content.getvalue())


def take_inventory(folder: Path, design: Design) -> Inventory:
    stored: dict[str, list[tuple[Path, dict, Record]]] = defaultdict(list)
    unreadable = []
    for path in sorted((folder / "cells").glob("[!.]*.npz")):
        try:
            header, record = _read_cell(path)
            stored[canonical(header["cell"])].append((path, dict(header["settings"]), record))
        except Exception as error:  # damage shows as almost any exception of zipfile, json or NumPy
            cause = error if isinstance(error, _TooNew | PermissionError) else "it is damaged"
            unreadable.append(f"left out {path}: {cause}")
    finished, missing, used = [], [], set()
    for cell in design.cells():
        for path, settings, record in stored[canonical(cell.identity)]:
            if cell.accepts(settings):
                finished.append((cell, record))
                used.add(path)
                break
        else:
            missing.append(cell)
    return Inventory(finished, missing, sum(map(len, stored.values())) - len(used), unreadable)


def _read_cell(path: Path) -> tuple[dict, Record]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        if sum(member.file_size for member in archive.zip.infolist()) > checks.MAX_STATE_BYTES:
            raise ValueError("too large")
        header = json.loads(archive["header"].item())
        _check_version(header)
        record = Record(
            header["facts"], **{name: archive[name] for name in Record._fields if name in archive}
        )
    cell, moments = header["cell"], record.history_fun.shape[1]
    runs, targets = len(record.fun) if record.imported else cell["runs"], len(cell.get("targets", TARGETS))
    shapes = [(runs,), *[(runs, moments)] * 3, (cell["dim"],), *[(runs, targets)] * 2, *[(runs,)] * 4]
    for array, shape in zip(record[1:], shapes, strict=True):
        if array is not None and (array.shape != shape or array.dtype.kind not in "if"):
            raise ValueError("misshapen")
    unpaired = (record.hit_nfev is None) != (record.hit_fun is None)
    if not moments or unpaired or _FACTS - record.facts.keys():
        raise ValueError("incomplete")
    return header, record
