"""The file that holds a saved search or result: a zip of NumPy arrays and one JSON header, with no pickle."""

import contextlib
import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from coa_jax import checks
from coa_jax.runtime import files
from coa_jax.runtime.saving.migrations import VERSION, migrate

FORMAT = "coa-jax checkpoint"
RESULT_FORMAT, RESULT_VERSION = "coa-jax result", 1
RESULT = "result"  # in either format, a result's entry in the header and the prefix of its arrays
_HEADER = "header.json"

Arrays = dict[str, np.ndarray]


class Saved(NamedTuple):
    header: dict
    arrays: Arrays


def write(path: Path, header: dict, arrays: Arrays) -> None:
    with files.replace_atomically(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_HEADER, json.dumps({"format": FORMAT, "version": VERSION, **header}, indent=1))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def write_result(path: Any, header: dict, arrays: Arrays) -> None:
    """To a path as the user gave it. It replaces any file but a checkpoint."""
    with files.locked(path := files.as_path("path", path)):
        if _format_of(path) == FORMAT:
            raise ValueError(f"{path} is a checkpoint, which a result cannot stand in for; use another path")
        write(path, {"format": RESULT_FORMAT, "version": RESULT_VERSION} | header, arrays)


def _format_of(path: Path) -> str | None:
    with contextlib.suppress(Exception), zipfile.ZipFile(path) as archive:
        return json.loads(archive.read(_HEADER))["format"]
    return None


def read(path: Path, to_resume: bool = True) -> Saved:
    """A checkpoint, or unless it is `to_resume` also a result."""
    action, kind = ("resume from", "a checkpoint") if to_resume else ("load", "a checkpoint or a result")
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive, to_resume)
        except Exception as error:  # damage shows as almost any exception of zipfile, json or NumPy
            cause = str(error) if isinstance(error, _Unusable) else f"it is damaged, or not {kind} ({error})"
            raise ValueError(f"cannot {action} {path}: {cause}. The file is left as it is") from None


class _Unusable(Exception):
    pass


def _read(archive: zipfile.ZipFile, to_resume: bool) -> Saved:
    if sum(member.file_size for member in archive.infolist()) > checks.MAX_STATE_BYTES:
        raise _Unusable(f"it unpacks to more than the limit of {checks.MAX_STATE_BYTES // 2**30} GiB")
    header = json.loads(archive.read(_HEADER))
    if header["format"] not in (FORMAT, RESULT_FORMAT):
        raise _Unusable("it is not a file of coa-jax")
    if (is_result := header["format"] == RESULT_FORMAT) and to_resume:
        raise _Unusable("it is a saved result, which coa.load opens, and holds no search")
    if header["version"] not in range(1, (RESULT_VERSION if is_result else VERSION) + 1):
        raise _Unusable(f"it has format version {header['version']}, which needs a newer coa-jax")
    arrays = {}
    for name in set(archive.namelist()) - {_HEADER}:
        with archive.open(name) as member:
            arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member, allow_pickle=False)
            member.read()  # the checksum is tested at the end of a member
    return Saved(header, arrays) if is_result else Saved(*migrate(header, arrays))


def _name(prefix: str, path: tuple) -> str:
    return "/".join([prefix, *(jax.tree_util.keystr((key,), simple=True) for key in path)])


def pack(prefix: str, tree: Any) -> Arrays:
    """A pytree's arrays, each under the names of the fields that lead to it."""
    return {_name(prefix, path): np.asarray(leaf) for path, leaf in jax.tree.leaves_with_path(tree)}


def holds(arrays: Arrays, prefix: str) -> bool:
    return any(name.startswith(prefix + "/") for name in arrays)


def unpack(prefix: str, arrays: Arrays, like: Any) -> Any:
    """The pytree that `pack` stored. It must have the shapes of `like`."""

    def fetch(path: tuple, expected: Any) -> np.ndarray:
        array = arrays.get(name := _name(prefix, path))
        if array is None or (array.shape, array.dtype) != (expected.shape, expected.dtype):
            raise ValueError(
                f"the checkpoint is damaged: {name} is missing or misshapen. The file is left as it is"
            )
        return array

    return jax.tree.map_with_path(fetch, like)
