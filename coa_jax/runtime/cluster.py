"""Sharing the runs of one call among the processes of `jax.distributed`.

Runs are independent, so the processes meet only twice: to agree on the call, and to pool the outcomes.
"""

import contextlib
import hashlib
import json
import math
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from coa_jax.compat import coordination
from coa_jax.runtime.watch import attach_result

_DONE = "done"
_LONGEST_PAUSE = 1.0  # seconds between looks at a process that is still searching


def _all_gather(tree: Any) -> Any:
    from jax.experimental import multihost_utils

    return multihost_utils.process_allgather(tree)


@dataclass(frozen=True)
class Share:
    """This process's part of a call. Used in a `with`, it tells the other processes of an exception."""

    runs: int
    index: int = 0
    processes: int = 1
    call: int = 0  # names this call's messages

    @classmethod
    def of(cls, runs: int | None) -> "Share":
        """A call without `runs` is this process's own affair."""
        if runs is None or jax.process_count() == 1:
            return cls(runs or 1)
        share = cls(runs, jax.process_index(), jax.process_count())
        return replace(share, call=share.common_seed(secrets.randbits(64)))

    def __enter__(self) -> "Share":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if error is not None:
            with contextlib.suppress(Exception):  # a lost coordinator must not hide the error
                self._post(f"{type(error).__name__}: {error}"[:500])

    @property
    def numbers(self) -> np.ndarray:
        """The runs to do here. Every process gets at least one; `pool` drops any beyond the last."""
        count = max(self.runs, self.processes)
        return np.array_split(np.arange(count, dtype=np.int32), self.processes)[self.index]

    def file(self, path: Path) -> Path:
        return (
            path if self.processes == 1 else path.with_name(f"{path.name}.{self.index}-of-{self.processes}")
        )

    def common_seed(self, seed: int) -> int:
        """The first process's seed."""
        if self.processes == 1:
            return seed
        high, low = _all_gather(np.array(divmod(seed, 2**32), np.uint32))[0].tolist()
        return high * 2**32 + low

    def check_same_call(self, identity: Callable[[], dict]) -> None:
        if self.processes > 1:
            digest = hashlib.sha256(json.dumps(identity(), sort_keys=True).encode()).digest()
            digests = _all_gather(np.frombuffer(digest, np.uint32))
            if (digests != digests[0]).any():
                raise ValueError(
                    "minimize(runs=...) shares its runs, so every process must make the same call"
                )

    def pool(self, tree: Any, report: Callable[[Any], Any]) -> Any:
        """The report on every process's arrays. An exception carries the report on this one's."""
        if self.processes == 1:
            return report(tree)
        try:
            with self:
                self._wait_for_all()
                pooled = self._join(tree)
        except BaseException as error:
            attach_result(error, lambda: report(tree))
            raise
        return report(pooled)

    def _key(self, index: int) -> str:
        return f"coa-jax/{self.call}/{index}"

    def _post(self, message: str) -> None:
        if self.processes > 1 and coordination.is_available():
            coordination.post(self._key(self.index), message)

    def _wait_for_all(self) -> None:
        """A collective gives up on a late process, so none is begun until every process has ended."""
        if not coordination.is_available():
            return
        self._post(_DONE)
        pause = 0.01
        while True:
            # All are read anew, as one that is done may yet be interrupted.
            messages = [coordination.read(self._key(index)) for index in range(self.processes)]
            for index, message in enumerate(messages):
                if message not in (None, _DONE):
                    raise RuntimeError(f"the runs cannot be pooled, as process {index} raised {message}")
            if all(messages):
                return
            time.sleep(pause := min(2 * pause, _LONGEST_PAUSE))

    def _join(self, tree: Any) -> Any:
        """Every process's arrays, joined along the runs."""
        count = max(self.runs, self.processes)
        sizes = [len(part) for part in np.array_split(np.arange(count), self.processes)]
        rows = np.arange(math.ceil(count / self.processes))
        padded = jax.tree.map(lambda array: np.take(array, rows, axis=0, mode="clip"), tree)

        def join(stacked: np.ndarray) -> np.ndarray:
            return np.concatenate([part[:size] for part, size in zip(stacked, sizes, strict=True)])[
                : self.runs
            ]

        return jax.tree.map(join, _all_gather(padded))
