"""The `checkpoint=` of `minimize` and `tune`."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from coa_jax.runtime import files
from coa_jax.runtime.cluster import Share
from coa_jax.runtime.saving import identity, storage

Fingerprint = dict[str, str]  # checksums of the objective, by what they cover


class Checkpoint:
    """A file that this process has to itself.

    Attributes:
        notes: What the caller keeps in the header, beside the call.
        about: What the header says for `load`, which knows nothing of the call.
        state: The arrays that were last saved.
        edited: After `claim`, whether the objective's fingerprint is not the one on file. None if the
            file has none.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._saved = storage.read(path) if path.exists() else None
        if self._saved and "call" not in self._saved.header:
            raise ValueError(f"cannot resume from {path}: it was saved by an Optimizer; use Optimizer.load")
        self.notes: dict[str, Any] = self._saved.header["notes"] if self._saved else {}
        self.about: dict = {}
        self.state: storage.Arrays = {}
        self.edited: bool | None = False
        self._failing = False

    @property
    def header(self) -> dict:
        """That of the file, until it is claimed."""
        return self._saved.header if self._saved else {}

    @property
    def seed(self) -> int | None:
        return self._saved.header["call"]["seed"] if self._saved else None

    @property
    def dtype(self) -> str | None:
        return self._saved.header["call"].get("dtype") if self._saved else None

    @property
    def max_evals(self) -> int | None:
        return self._saved.header["call"].get("max_evals") if self._saved else None

    def claim(
        self, call: dict, fingerprint: Callable[[], Fingerprint], earlier: dict | None = None
    ) -> storage.Arrays:
        """The saved work, if the file is this call's, or that of the `earlier` one which it extends.

        A new file is written at once, to fail early.
        """
        self._call, self._fingerprint, self._first = call, fingerprint, fingerprint()
        if self._saved is None:
            self._write({}, [self._first])
            return {}
        (header, arrays), self._saved = self._saved, None
        identity.check_same(self.path, header["call"], earlier or call)
        matches = [
            all(self._first.get(part, checksum) == checksum for part, checksum in stored.items())
            for stored in header["fingerprints"]
        ]
        self.edited = not any(matches) if matches else None
        return {name: array for name, array in arrays.items() if not _is_report(name)}

    def other_objective(self, stored: list, fresh: list) -> ValueError:
        """The refusal for a point that does not give its stored value, and perhaps violation, again."""
        there, here = (
            " with a violation of ".join(f"{part:.10g}" for part in score) for score in (stored, fresh)
        )
        return ValueError(
            f"cannot resume from {self.path}: it belongs to a call with other objective values "
            f"(at one point, {there} there and {here} here). "
            "The file is left as it is; use another path to start afresh"
        )

    def save(self, arrays: storage.Arrays, last: bool) -> None:
        """A failure is a warning: the search is worth more than its file."""
        self.state = arrays
        try:
            # An objective that keeps a count or a cache comes back either as it began or as it ended.
            self._write(arrays, [self._first, self._fingerprint()] if last else [self._first])
            self._failing = False
        except OSError as error:
            if (last or not self._failing) and not self._holds(arrays):
                sequel = "the file lacks the latest work" if last else "the search goes on, and tries again"
                _warn(f"cannot save the checkpoint {self.path} ({error}); {sequel}")
                self._failing = True

    def _write(self, arrays: storage.Arrays, fingerprints: list[Fingerprint]) -> None:
        header = {"call": self._call, "fingerprints": fingerprints, "notes": self.notes}
        storage.write(self.path, header | self.about, arrays)

    def _holds(self, arrays: storage.Arrays) -> bool:
        try:
            stored = storage.read(self.path).arrays
        except (OSError, ValueError):
            return False
        return all(
            name in stored and np.asarray(new).tobytes() == stored[name].tobytes()
            for name, new in arrays.items()
            if not _is_report(name)
        )


@contextlib.contextmanager
def opened(path: Any, share: Share) -> Iterator[Checkpoint | None]:
    """The checkpoint at a path as the user gave it, if any."""
    if path is None:
        yield None
        return
    path = share.file(files.as_path("checkpoint", path))
    with files.locked(path):
        yield Checkpoint(path)


def _is_report(name: str) -> bool:
    """Whether an array is for `load` alone, and no part of the search."""
    return name.startswith(f"{storage.RESULT}/")


def _warn(message: str) -> None:
    try:
        warnings.warn(message, stacklevel=2)
    except UserWarning:  # warnings are set to be errors
        print(f"coa: {message}", file=sys.stderr)
